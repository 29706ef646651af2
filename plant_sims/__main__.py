from plant_sims.cli import main

main()
