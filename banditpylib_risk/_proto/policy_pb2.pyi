from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class PolicyFile(_message.Message):
    __slots__ = ["checksum", "format_version", "is_shared", "kind", "state"]
    CHECKSUM_FIELD_NUMBER: _ClassVar[int]
    FORMAT_VERSION_FIELD_NUMBER: _ClassVar[int]
    IS_SHARED_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    checksum: bytes
    format_version: int
    is_shared: bool
    kind: str
    state: bytes
    def __init__(self, kind: _Optional[str] = ..., format_version: _Optional[int] = ..., state: _Optional[bytes] = ..., checksum: _Optional[bytes] = ..., is_shared: bool = ...) -> None: ...

class PolicyState(_message.Message):
    __slots__ = ["card_limit", "changes", "criterion", "criterion_label", "drift", "faded_at", "features", "half_life", "no_purchases", "pairs", "parameters", "plain_visits", "prior", "products", "random_state", "rules", "slots", "sources", "uses_profit", "visits"]
    class Feature(_message.Message):
        __slots__ = ["name", "numbers", "texts"]
        NAME_FIELD_NUMBER: _ClassVar[int]
        NUMBERS_FIELD_NUMBER: _ClassVar[int]
        TEXTS_FIELD_NUMBER: _ClassVar[int]
        name: str
        numbers: _containers.RepeatedScalarFieldContainer[float]
        texts: _containers.RepeatedScalarFieldContainer[str]
        def __init__(self, name: _Optional[str] = ..., numbers: _Optional[_Iterable[float]] = ..., texts: _Optional[_Iterable[str]] = ...) -> None: ...
    class Group(_message.Message):
        __slots__ = ["least", "members", "most", "name"]
        LEAST_FIELD_NUMBER: _ClassVar[int]
        MEMBERS_FIELD_NUMBER: _ClassVar[int]
        MOST_FIELD_NUMBER: _ClassVar[int]
        NAME_FIELD_NUMBER: _ClassVar[int]
        least: int
        members: _containers.RepeatedScalarFieldContainer[int]
        most: int
        name: str
        def __init__(self, name: _Optional[str] = ..., members: _Optional[_Iterable[int]] = ..., least: _Optional[int] = ..., most: _Optional[int] = ...) -> None: ...
    class Parameter(_message.Message):
        __slots__ = ["name", "value"]
        NAME_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        name: str
        value: float
        def __init__(self, name: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class Product(_message.Message):
        __slots__ = ["no_purchases", "number_id", "on_sale", "plain_purchases", "plain_visits", "profit", "purchases", "text_id", "visits"]
        NO_PURCHASES_FIELD_NUMBER: _ClassVar[int]
        NUMBER_ID_FIELD_NUMBER: _ClassVar[int]
        ON_SALE_FIELD_NUMBER: _ClassVar[int]
        PLAIN_PURCHASES_FIELD_NUMBER: _ClassVar[int]
        PLAIN_VISITS_FIELD_NUMBER: _ClassVar[int]
        PROFIT_FIELD_NUMBER: _ClassVar[int]
        PURCHASES_FIELD_NUMBER: _ClassVar[int]
        TEXT_ID_FIELD_NUMBER: _ClassVar[int]
        VISITS_FIELD_NUMBER: _ClassVar[int]
        no_purchases: float
        number_id: int
        on_sale: bool
        plain_purchases: float
        plain_visits: float
        profit: float
        purchases: float
        text_id: str
        visits: float
        def __init__(self, text_id: _Optional[str] = ..., number_id: _Optional[int] = ..., profit: _Optional[float] = ..., purchases: _Optional[float] = ..., no_purchases: _Optional[float] = ..., visits: _Optional[float] = ..., on_sale: bool = ..., plain_purchases: _Optional[float] = ..., plain_visits: _Optional[float] = ...) -> None: ...
    class Rules(_message.Message):
        __slots__ = ["exclude", "groups", "include", "sized", "sizes", "space"]
        EXCLUDE_FIELD_NUMBER: _ClassVar[int]
        GROUPS_FIELD_NUMBER: _ClassVar[int]
        INCLUDE_FIELD_NUMBER: _ClassVar[int]
        SIZED_FIELD_NUMBER: _ClassVar[int]
        SIZES_FIELD_NUMBER: _ClassVar[int]
        SPACE_FIELD_NUMBER: _ClassVar[int]
        exclude: _containers.RepeatedScalarFieldContainer[int]
        groups: _containers.RepeatedCompositeFieldContainer[PolicyState.Group]
        include: _containers.RepeatedScalarFieldContainer[int]
        sized: _containers.RepeatedScalarFieldContainer[int]
        sizes: _containers.RepeatedScalarFieldContainer[float]
        space: float
        def __init__(self, include: _Optional[_Iterable[int]] = ..., exclude: _Optional[_Iterable[int]] = ..., groups: _Optional[_Iterable[_Union[PolicyState.Group, _Mapping]]] = ..., sized: _Optional[_Iterable[int]] = ..., sizes: _Optional[_Iterable[float]] = ..., space: _Optional[float] = ...) -> None: ...
    class SharedPrior(_message.Message):
        __slots__ = ["centres", "density", "mean", "no_purchase_rate", "pull", "scale", "visits_at_next_fit"]
        CENTRES_FIELD_NUMBER: _ClassVar[int]
        DENSITY_FIELD_NUMBER: _ClassVar[int]
        MEAN_FIELD_NUMBER: _ClassVar[int]
        NO_PURCHASE_RATE_FIELD_NUMBER: _ClassVar[int]
        PULL_FIELD_NUMBER: _ClassVar[int]
        SCALE_FIELD_NUMBER: _ClassVar[int]
        VISITS_AT_NEXT_FIT_FIELD_NUMBER: _ClassVar[int]
        centres: _containers.RepeatedScalarFieldContainer[float]
        density: _containers.RepeatedScalarFieldContainer[float]
        mean: float
        no_purchase_rate: float
        pull: float
        scale: float
        visits_at_next_fit: float
        def __init__(self, scale: _Optional[float] = ..., no_purchase_rate: _Optional[float] = ..., pull: _Optional[float] = ..., visits_at_next_fit: _Optional[float] = ..., density: _Optional[_Iterable[float]] = ..., mean: _Optional[float] = ..., centres: _Optional[_Iterable[float]] = ...) -> None: ...
    class Slots(_message.Message):
        __slots__ = ["if_evident", "no_purchases", "purchases", "visits", "weights"]
        IF_EVIDENT_FIELD_NUMBER: _ClassVar[int]
        NO_PURCHASES_FIELD_NUMBER: _ClassVar[int]
        PURCHASES_FIELD_NUMBER: _ClassVar[int]
        VISITS_FIELD_NUMBER: _ClassVar[int]
        WEIGHTS_FIELD_NUMBER: _ClassVar[int]
        if_evident: bool
        no_purchases: bytes
        purchases: _containers.RepeatedScalarFieldContainer[float]
        visits: bytes
        weights: _containers.RepeatedScalarFieldContainer[float]
        def __init__(self, weights: _Optional[_Iterable[float]] = ..., purchases: _Optional[_Iterable[float]] = ..., visits: _Optional[bytes] = ..., no_purchases: _Optional[bytes] = ..., if_evident: bool = ...) -> None: ...
    CARD_LIMIT_FIELD_NUMBER: _ClassVar[int]
    CHANGES_FIELD_NUMBER: _ClassVar[int]
    CRITERION_FIELD_NUMBER: _ClassVar[int]
    CRITERION_LABEL_FIELD_NUMBER: _ClassVar[int]
    DRIFT_FIELD_NUMBER: _ClassVar[int]
    FADED_AT_FIELD_NUMBER: _ClassVar[int]
    FEATURES_FIELD_NUMBER: _ClassVar[int]
    HALF_LIFE_FIELD_NUMBER: _ClassVar[int]
    NO_PURCHASES_FIELD_NUMBER: _ClassVar[int]
    PAIRS_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    PLAIN_VISITS_FIELD_NUMBER: _ClassVar[int]
    PRIOR_FIELD_NUMBER: _ClassVar[int]
    PRODUCTS_FIELD_NUMBER: _ClassVar[int]
    RANDOM_STATE_FIELD_NUMBER: _ClassVar[int]
    RULES_FIELD_NUMBER: _ClassVar[int]
    SLOTS_FIELD_NUMBER: _ClassVar[int]
    SOURCES_FIELD_NUMBER: _ClassVar[int]
    USES_PROFIT_FIELD_NUMBER: _ClassVar[int]
    VISITS_FIELD_NUMBER: _ClassVar[int]
    card_limit: int
    changes: _containers.RepeatedScalarFieldContainer[int]
    criterion: str
    criterion_label: str
    drift: _containers.RepeatedScalarFieldContainer[bytes]
    faded_at: float
    features: _containers.RepeatedCompositeFieldContainer[PolicyState.Feature]
    half_life: float
    no_purchases: float
    pairs: _containers.RepeatedScalarFieldContainer[float]
    parameters: _containers.RepeatedCompositeFieldContainer[PolicyState.Parameter]
    plain_visits: float
    prior: PolicyState.SharedPrior
    products: _containers.RepeatedCompositeFieldContainer[PolicyState.Product]
    random_state: _containers.RepeatedScalarFieldContainer[int]
    rules: PolicyState.Rules
    slots: PolicyState.Slots
    sources: _containers.RepeatedScalarFieldContainer[int]
    uses_profit: bool
    visits: float
    def __init__(self, criterion: _Optional[str] = ..., parameters: _Optional[_Iterable[_Union[PolicyState.Parameter, _Mapping]]] = ..., criterion_label: _Optional[str] = ..., card_limit: _Optional[int] = ..., products: _Optional[_Iterable[_Union[PolicyState.Product, _Mapping]]] = ..., visits: _Optional[float] = ..., no_purchases: _Optional[float] = ..., prior: _Optional[_Union[PolicyState.SharedPrior, _Mapping]] = ..., random_state: _Optional[_Iterable[int]] = ..., pairs: _Optional[_Iterable[float]] = ..., half_life: _Optional[float] = ..., plain_visits: _Optional[float] = ..., faded_at: _Optional[float] = ..., slots: _Optional[_Union[PolicyState.Slots, _Mapping]] = ..., features: _Optional[_Iterable[_Union[PolicyState.Feature, _Mapping]]] = ..., rules: _Optional[_Union[PolicyState.Rules, _Mapping]] = ..., sources: _Optional[_Iterable[int]] = ..., changes: _Optional[_Iterable[int]] = ..., uses_profit: bool = ..., drift: _Optional[_Iterable[bytes]] = ...) -> None: ...
