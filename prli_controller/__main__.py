from prli_controller.cli.main import main

main()
