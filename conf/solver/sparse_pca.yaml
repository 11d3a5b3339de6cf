# LASSO-based sparse PCA, then an exact solve on its support.
name: sparse_pca
penalty: null # the LASSO's lambda; it still rises where more than c_max labels would move
