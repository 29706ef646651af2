"""`prli demo`."""


def demo() -> None:
    """Watch the controller align a simulated fibre, with nothing else to install."""
    from prli_controller.demo.processes import run_demo

    run_demo()
