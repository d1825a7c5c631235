def recommend(da):
    raise NotImplementedError
