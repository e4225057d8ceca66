"""Whether a fit describes the cell, and which fit does so best. Nothing here knows a family."""
