"""The linear map from spectra to flaglet covariances, which data, prediction and covariance all share."""
