import sys

from harjax.cli import main

main(["sweep", *sys.argv[1:]])
