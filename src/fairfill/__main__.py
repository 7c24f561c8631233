from fairfill.cli.main import main

main(prog_name="fairfill")
