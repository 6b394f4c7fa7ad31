from calib_tasks.cli import main

main(prog_name="calib")
