"""`python -m qdesn` is the `qdesn` command."""

from qdesn.cli.main import main

main(prog_name="qdesn")
