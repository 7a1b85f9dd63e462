"""Monte Carlo studies of the estimators, on the paper's designs and on users' own."""
