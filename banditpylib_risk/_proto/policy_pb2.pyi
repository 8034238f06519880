from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class PolicyFile(_message.Message):
    __slots__ = ["checksum", "format_version", "kind", "state"]
    CHECKSUM_FIELD_NUMBER: _ClassVar[int]
    FORMAT_VERSION_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    checksum: bytes
    format_version: int
    kind: str
    state: bytes
    def __init__(self, kind: _Optional[str] = ..., format_version: _Optional[int] = ..., state: _Optional[bytes] = ..., checksum: _Optional[bytes] = ...) -> None: ...

class PolicyState(_message.Message):
    __slots__ = ["card_limit", "criterion", "criterion_label", "no_purchases", "pairs", "parameters", "prior", "products", "random_state", "visits"]
    class Parameter(_message.Message):
        __slots__ = ["name", "value"]
        NAME_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        name: str
        value: float
        def __init__(self, name: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class Product(_message.Message):
        __slots__ = ["no_purchases", "number_id", "profit", "purchases", "text_id", "visits"]
        NO_PURCHASES_FIELD_NUMBER: _ClassVar[int]
        NUMBER_ID_FIELD_NUMBER: _ClassVar[int]
        PROFIT_FIELD_NUMBER: _ClassVar[int]
        PURCHASES_FIELD_NUMBER: _ClassVar[int]
        TEXT_ID_FIELD_NUMBER: _ClassVar[int]
        VISITS_FIELD_NUMBER: _ClassVar[int]
        no_purchases: float
        number_id: int
        profit: float
        purchases: float
        text_id: str
        visits: float
        def __init__(self, text_id: _Optional[str] = ..., number_id: _Optional[int] = ..., profit: _Optional[float] = ..., purchases: _Optional[float] = ..., no_purchases: _Optional[float] = ..., visits: _Optional[float] = ...) -> None: ...
    class SharedPrior(_message.Message):
        __slots__ = ["density", "no_purchase_rate", "pull", "scale", "visits_at_next_fit"]
        DENSITY_FIELD_NUMBER: _ClassVar[int]
        NO_PURCHASE_RATE_FIELD_NUMBER: _ClassVar[int]
        PULL_FIELD_NUMBER: _ClassVar[int]
        SCALE_FIELD_NUMBER: _ClassVar[int]
        VISITS_AT_NEXT_FIT_FIELD_NUMBER: _ClassVar[int]
        density: _containers.RepeatedScalarFieldContainer[float]
        no_purchase_rate: float
        pull: float
        scale: float
        visits_at_next_fit: float
        def __init__(self, scale: _Optional[float] = ..., no_purchase_rate: _Optional[float] = ..., pull: _Optional[float] = ..., visits_at_next_fit: _Optional[float] = ..., density: _Optional[_Iterable[float]] = ...) -> None: ...
    CARD_LIMIT_FIELD_NUMBER: _ClassVar[int]
    CRITERION_FIELD_NUMBER: _ClassVar[int]
    CRITERION_LABEL_FIELD_NUMBER: _ClassVar[int]
    NO_PURCHASES_FIELD_NUMBER: _ClassVar[int]
    PAIRS_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    PRIOR_FIELD_NUMBER: _ClassVar[int]
    PRODUCTS_FIELD_NUMBER: _ClassVar[int]
    RANDOM_STATE_FIELD_NUMBER: _ClassVar[int]
    VISITS_FIELD_NUMBER: _ClassVar[int]
    card_limit: int
    criterion: str
    criterion_label: str
    no_purchases: float
    pairs: _containers.RepeatedScalarFieldContainer[float]
    parameters: _containers.RepeatedCompositeFieldContainer[PolicyState.Parameter]
    prior: PolicyState.SharedPrior
    products: _containers.RepeatedCompositeFieldContainer[PolicyState.Product]
    random_state: _containers.RepeatedScalarFieldContainer[int]
    visits: float
    def __init__(self, criterion: _Optional[str] = ..., parameters: _Optional[_Iterable[_Union[PolicyState.Parameter, _Mapping]]] = ..., criterion_label: _Optional[str] = ..., card_limit: _Optional[int] = ..., products: _Optional[_Iterable[_Union[PolicyState.Product, _Mapping]]] = ..., visits: _Optional[float] = ..., no_purchases: _Optional[float] = ..., prior: _Optional[_Union[PolicyState.SharedPrior, _Mapping]] = ..., random_state: _Optional[_Iterable[int]] = ..., pairs: _Optional[_Iterable[float]] = ...) -> None: ...
