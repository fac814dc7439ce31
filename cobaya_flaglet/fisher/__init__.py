"""Fisher forecasts from the file that cobaya-run takes."""
