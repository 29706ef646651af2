"""The `service` table."""

from prli_controller.config.fields import Table


class Service(Table):
    listen: str | None = None
    data: str | None = None
