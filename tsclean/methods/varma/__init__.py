"""Vector ARMA models, and the statistics of Tsay, Peña and Pankratz for an outlier in one."""
