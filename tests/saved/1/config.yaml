data: ../../../sample_data/marietta.csv
y: marietta
x: [CRSP]
family: st

fit:
  method: mple
