"""``python -m xexdf`` is the ``xexdf`` command."""

from xexdf.cli import main

if __name__ == "__main__":
    main(prog_name="xexdf")
