import sys

from bayes_mortality.cli import main

if __name__ == "__main__":
    sys.exit(main())
