"""bempp-cl's grids, spaces and functions, as this package reads them."""
