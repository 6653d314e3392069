# Martin Marietta's excess returns on those of the market, with skew-t errors.
data: ../sample_data/marietta.csv
y: marietta
x: CRSP
