dependencies:
  - -c constraints.txt
  - -e .
