"""`prli demo`."""


def demo() -> None:
    """Watch the controller run a simulated reactor, with nothing else to install."""
    from prli_controller.demo.processes import run_demo

    run_demo()
