from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Answer(_message.Message):
    __slots__ = ["assortment", "tolerance"]
    ASSORTMENT_FIELD_NUMBER: _ClassVar[int]
    TOLERANCE_FIELD_NUMBER: _ClassVar[int]
    assortment: _containers.RepeatedScalarFieldContainer[int]
    tolerance: float
    def __init__(self, assortment: _Optional[_Iterable[int]] = ..., tolerance: _Optional[float] = ...) -> None: ...

class Ending(_message.Message):
    __slots__ = ["assortment", "late_best_customers", "late_customers", "late_regret", "misses", "purchases", "switches"]
    ASSORTMENT_FIELD_NUMBER: _ClassVar[int]
    LATE_BEST_CUSTOMERS_FIELD_NUMBER: _ClassVar[int]
    LATE_CUSTOMERS_FIELD_NUMBER: _ClassVar[int]
    LATE_REGRET_FIELD_NUMBER: _ClassVar[int]
    MISSES_FIELD_NUMBER: _ClassVar[int]
    PURCHASES_FIELD_NUMBER: _ClassVar[int]
    SWITCHES_FIELD_NUMBER: _ClassVar[int]
    assortment: _containers.RepeatedScalarFieldContainer[int]
    late_best_customers: int
    late_customers: int
    late_regret: float
    misses: _containers.RepeatedScalarFieldContainer[int]
    purchases: _containers.RepeatedScalarFieldContainer[int]
    switches: int
    def __init__(self, switches: _Optional[int] = ..., late_customers: _Optional[int] = ..., late_best_customers: _Optional[int] = ..., assortment: _Optional[_Iterable[int]] = ..., purchases: _Optional[_Iterable[int]] = ..., misses: _Optional[_Iterable[int]] = ..., late_regret: _Optional[float] = ...) -> None: ...

class Result(_message.Message):
    __slots__ = ["exact_regret", "other", "regret", "rounds", "total_actions"]
    EXACT_REGRET_FIELD_NUMBER: _ClassVar[int]
    OTHER_FIELD_NUMBER: _ClassVar[int]
    REGRET_FIELD_NUMBER: _ClassVar[int]
    ROUNDS_FIELD_NUMBER: _ClassVar[int]
    TOTAL_ACTIONS_FIELD_NUMBER: _ClassVar[int]
    exact_regret: float
    other: float
    regret: float
    rounds: int
    total_actions: int
    def __init__(self, rounds: _Optional[int] = ..., total_actions: _Optional[int] = ..., regret: _Optional[float] = ..., other: _Optional[float] = ..., exact_regret: _Optional[float] = ...) -> None: ...

class Season(_message.Message):
    __slots__ = ["profit", "sold_out", "stock", "stock_left", "units_left"]
    PROFIT_FIELD_NUMBER: _ClassVar[int]
    SOLD_OUT_FIELD_NUMBER: _ClassVar[int]
    STOCK_FIELD_NUMBER: _ClassVar[int]
    STOCK_LEFT_FIELD_NUMBER: _ClassVar[int]
    UNITS_LEFT_FIELD_NUMBER: _ClassVar[int]
    profit: _containers.RepeatedScalarFieldContainer[float]
    sold_out: _containers.RepeatedScalarFieldContainer[int]
    stock: _containers.RepeatedScalarFieldContainer[float]
    stock_left: _containers.RepeatedScalarFieldContainer[float]
    units_left: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, stock: _Optional[_Iterable[float]] = ..., stock_left: _Optional[_Iterable[float]] = ..., profit: _Optional[_Iterable[float]] = ..., units_left: _Optional[_Iterable[float]] = ..., sold_out: _Optional[_Iterable[int]] = ...) -> None: ...

class Trial(_message.Message):
    __slots__ = ["answer", "bandit", "batch_size", "best_value", "card_limit", "criterion", "ending", "format_version", "horizon", "instance", "instance_digest", "learner", "processor_seconds", "products", "results", "season", "seed", "trial"]
    ANSWER_FIELD_NUMBER: _ClassVar[int]
    BANDIT_FIELD_NUMBER: _ClassVar[int]
    BATCH_SIZE_FIELD_NUMBER: _ClassVar[int]
    BEST_VALUE_FIELD_NUMBER: _ClassVar[int]
    CARD_LIMIT_FIELD_NUMBER: _ClassVar[int]
    CRITERION_FIELD_NUMBER: _ClassVar[int]
    ENDING_FIELD_NUMBER: _ClassVar[int]
    FORMAT_VERSION_FIELD_NUMBER: _ClassVar[int]
    HORIZON_FIELD_NUMBER: _ClassVar[int]
    INSTANCE_DIGEST_FIELD_NUMBER: _ClassVar[int]
    INSTANCE_FIELD_NUMBER: _ClassVar[int]
    LEARNER_FIELD_NUMBER: _ClassVar[int]
    PROCESSOR_SECONDS_FIELD_NUMBER: _ClassVar[int]
    PRODUCTS_FIELD_NUMBER: _ClassVar[int]
    RESULTS_FIELD_NUMBER: _ClassVar[int]
    SEASON_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    TRIAL_FIELD_NUMBER: _ClassVar[int]
    answer: Answer
    bandit: str
    batch_size: int
    best_value: float
    card_limit: int
    criterion: str
    ending: Ending
    format_version: int
    horizon: int
    instance: str
    instance_digest: str
    learner: str
    processor_seconds: float
    products: int
    results: _containers.RepeatedCompositeFieldContainer[Result]
    season: Season
    seed: int
    trial: int
    def __init__(self, bandit: _Optional[str] = ..., learner: _Optional[str] = ..., results: _Optional[_Iterable[_Union[Result, _Mapping]]] = ..., format_version: _Optional[int] = ..., seed: _Optional[int] = ..., instance: _Optional[str] = ..., trial: _Optional[int] = ..., criterion: _Optional[str] = ..., best_value: _Optional[float] = ..., instance_digest: _Optional[str] = ..., batch_size: _Optional[int] = ..., products: _Optional[int] = ..., card_limit: _Optional[int] = ..., ending: _Optional[_Union[Ending, _Mapping]] = ..., horizon: _Optional[int] = ..., season: _Optional[_Union[Season, _Mapping]] = ..., processor_seconds: _Optional[float] = ..., answer: _Optional[_Union[Answer, _Mapping]] = ...) -> None: ...
