"""What CUDA does with each of torch's functions, by name."""

import torch
from torch import Tensor


def _names(text):
    return frozenset(text.split())


WITHOUT_DATA = _names(
    """__format__ __hash__ __len__ __repr__ __set__ _has_compatible_shallow_copy_type _parse_to
    _set_grad_enabled backward data_ptr device dim element_size is_complex is_contiguous is_floating_point
    numel requires_grad_ size storage_offset stride untyped_storage"""
)
VIEWS = _names(
    """__getitem__ __iter__ chunk contiguous detach expand expand_as flatten new_empty permute reshape split
    squeeze transpose unbind unflatten unsqueeze view view_as"""
)
"""They start no kernel."""
CASTS = _names("bool double float int long")
"""They start none if the tensor has the type already."""
WAITING = _names(
    """__bool__ __contains__ __float__ __index__ __int__ bincount equal isin item masked_select new_tensor
    nonzero tolist unique unique_consecutive"""
)
"""The host must know their result, or its size, or has to send their data."""
FOLLOW_FIRST = _names("__getitem__ __setitem__ copy_ expand_as new_tensor reshape_as view_as")
"""The result lies where the first argument does, and the others may lie anywhere."""
WITHOUT_SCALARS = _names(
    "bucketize cat gather index_add index_add_ index_copy_ index_select scatter_ scatter_add_ searchsorted"
    " stack"
)
"""Other functions take a lone number from the CPU."""
GROUP_BY_TRUE_DEVICE = _names("torch.nn.utils.clip_grad torch.optim.adam")
"""These modules ask C++ where the parameters are, and move numbers there, which on a real GPU is no move."""
PRODUCTS = _names("__matmul__ __rmatmul__ addmm baddbmm bmm dot einsum linear matmul mm mv tensordot")
_WIDENED = _names(
    """__pow__ __rtruediv__ binary_cross_entropy_with_logits cumprod cumsum exp layer_norm log log1p
    log_softmax logsumexp nll_loss norm pow prod reciprocal rsqrt softmax softplus square sum"""
)


def autocast(name, arguments):
    """The arguments as CUDA's mixed precision casts them. It leaves those of `cross_entropy` alone."""
    if name == "lstm":
        return _cast(arguments, torch.float16)
    if name in PRODUCTS:
        return _cast(arguments, torch.bfloat16)
    return _cast(arguments, torch.float32) if name in _WIDENED else arguments


def computable(name, arguments):
    """The CPU has no LSTM in float16."""
    return _cast(arguments, torch.float32) if name == "lstm" else arguments


def _cast(item, dtype):
    if isinstance(item, Tensor):
        return item.to(dtype) if item.is_floating_point() and item.dtype != torch.float64 else item
    return type(item)(_cast(each, dtype) for each in item) if type(item) in (list, tuple) else item
