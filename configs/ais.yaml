# Four measurements of 202 athletes. The maximum is at infinite alpha; add --method mple for a finite one.
data: ../sample_data/ais.csv
y: [BMI, Bfat, SSF, LBM]
