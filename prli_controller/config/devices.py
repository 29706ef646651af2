"""How inputs and signals map onto a device's own messages."""

from prli_controller.config.fields import Flag, Table


class InputMapping(Table):
    read_back: Flag = False

    @property
    def reads_back(self) -> bool:
        return bool(self.read_back)


class SignalMapping(Table):
    pass
