# Breaking strengths of glass fibres. Try: skewfit profile --config configs/glass.yaml
data: ../sample_data/glass.csv
y: strength
family: st

profile:
  param: [alpha, log_nu]
