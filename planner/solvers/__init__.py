"""The methods that place requests on MECs. `api.solve` is the way in."""
