from .dense import coupling_kernel, coupling_matrix
from .kinds import Kind
