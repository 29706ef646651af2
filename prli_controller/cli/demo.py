"""`prli demo`."""


def demo() -> None:
    """Watch the controller align a simulated fibre, with nothing else to install."""
    from prli_controller.cli.demo_run import run_demo

    run_demo()
