method: cwt
citation: "Wu, Feng and Yang (2019). A Deep Learning Method to Detect Atrial Fibrillation Based on Continuous Wavelet Transform."
databases: [mitdb, vfdb, afdb, ltafdb, nsrdb, nstdb-noise]
records_with_signal: 198
split: segment
test_share: 0.4
validation_share: 0.05  # the paper has none; the threshold and the sweeps need a little
published:  # with the Morlet wavelet
  accuracy: 0.9756
  mean_sensitivity: 0.9756
  mean_specificity: 0.9919
  mean_auroc: 0.9983
  sensitivity_nsr: 0.9661
  sensitivity_af: 0.9844
  sensitivity_other: 0.9601
  sensitivity_noise: 0.9916
  specificity_nsr: 0.9938
  specificity_af: 0.9858
  specificity_other: 0.9915
  specificity_noise: 0.9965
sweeps:
  - wavelet: [mexh, morl, cmor]
