"""From raw rates to the slow state of each pass: first the body (`calibration`), then the polhodes (`reduction`)."""
