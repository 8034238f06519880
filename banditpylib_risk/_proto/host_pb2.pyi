from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Actions(_message.Message):
    __slots__ = ["arm_pulls", "state"]
    class StateType(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = []
    ARM_PULLS_FIELD_NUMBER: _ClassVar[int]
    DEFAULT_NORMAL: Actions.StateType
    STATE_FIELD_NUMBER: _ClassVar[int]
    STOP: Actions.StateType
    WAIT: Actions.StateType
    arm_pulls: _containers.RepeatedCompositeFieldContainer[ArmPull]
    state: Actions.StateType
    def __init__(self, arm_pulls: _Optional[_Iterable[_Union[ArmPull, _Mapping]]] = ..., state: _Optional[_Union[Actions.StateType, str]] = ...) -> None: ...

class Arm(_message.Message):
    __slots__ = ["id", "set"]
    class Set(_message.Message):
        __slots__ = ["id"]
        ID_FIELD_NUMBER: _ClassVar[int]
        id: _containers.RepeatedScalarFieldContainer[int]
        def __init__(self, id: _Optional[_Iterable[int]] = ...) -> None: ...
    ID_FIELD_NUMBER: _ClassVar[int]
    SET_FIELD_NUMBER: _ClassVar[int]
    id: int
    set: Arm.Set
    def __init__(self, id: _Optional[int] = ..., set: _Optional[_Union[Arm.Set, _Mapping]] = ...) -> None: ...

class ArmFeedback(_message.Message):
    __slots__ = ["arm", "customer_feedbacks", "rewards"]
    ARM_FIELD_NUMBER: _ClassVar[int]
    CUSTOMER_FEEDBACKS_FIELD_NUMBER: _ClassVar[int]
    REWARDS_FIELD_NUMBER: _ClassVar[int]
    arm: Arm
    customer_feedbacks: _containers.RepeatedScalarFieldContainer[int]
    rewards: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, arm: _Optional[_Union[Arm, _Mapping]] = ..., rewards: _Optional[_Iterable[float]] = ..., customer_feedbacks: _Optional[_Iterable[int]] = ...) -> None: ...

class ArmPull(_message.Message):
    __slots__ = ["arm", "times"]
    ARM_FIELD_NUMBER: _ClassVar[int]
    TIMES_FIELD_NUMBER: _ClassVar[int]
    arm: Arm
    times: int
    def __init__(self, arm: _Optional[_Union[Arm, _Mapping]] = ..., times: _Optional[int] = ...) -> None: ...

class Context(_message.Message):
    __slots__ = ["sequential_context", "vectorized_context"]
    SEQUENTIAL_CONTEXT_FIELD_NUMBER: _ClassVar[int]
    VECTORIZED_CONTEXT_FIELD_NUMBER: _ClassVar[int]
    sequential_context: SequentialContext
    vectorized_context: VectorizedContext
    def __init__(self, sequential_context: _Optional[_Union[SequentialContext, _Mapping]] = ..., vectorized_context: _Optional[_Union[VectorizedContext, _Mapping]] = ...) -> None: ...

class Feedback(_message.Message):
    __slots__ = ["arm_feedbacks"]
    ARM_FEEDBACKS_FIELD_NUMBER: _ClassVar[int]
    arm_feedbacks: _containers.RepeatedCompositeFieldContainer[ArmFeedback]
    def __init__(self, arm_feedbacks: _Optional[_Iterable[_Union[ArmFeedback, _Mapping]]] = ...) -> None: ...

class Result(_message.Message):
    __slots__ = ["other", "regret", "rounds", "total_actions"]
    OTHER_FIELD_NUMBER: _ClassVar[int]
    REGRET_FIELD_NUMBER: _ClassVar[int]
    ROUNDS_FIELD_NUMBER: _ClassVar[int]
    TOTAL_ACTIONS_FIELD_NUMBER: _ClassVar[int]
    other: float
    regret: float
    rounds: int
    total_actions: int
    def __init__(self, rounds: _Optional[int] = ..., total_actions: _Optional[int] = ..., regret: _Optional[float] = ..., other: _Optional[float] = ...) -> None: ...

class SequentialContext(_message.Message):
    __slots__ = ["value"]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    value: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, value: _Optional[_Iterable[float]] = ...) -> None: ...

class Trial(_message.Message):
    __slots__ = ["bandit", "learner", "results"]
    BANDIT_FIELD_NUMBER: _ClassVar[int]
    LEARNER_FIELD_NUMBER: _ClassVar[int]
    RESULTS_FIELD_NUMBER: _ClassVar[int]
    bandit: str
    learner: str
    results: _containers.RepeatedCompositeFieldContainer[Result]
    def __init__(self, bandit: _Optional[str] = ..., learner: _Optional[str] = ..., results: _Optional[_Iterable[_Union[Result, _Mapping]]] = ...) -> None: ...

class Vector(_message.Message):
    __slots__ = ["value"]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    value: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, value: _Optional[_Iterable[float]] = ...) -> None: ...

class VectorizedContext(_message.Message):
    __slots__ = ["vectors"]
    VECTORS_FIELD_NUMBER: _ClassVar[int]
    vectors: _containers.RepeatedCompositeFieldContainer[Vector]
    def __init__(self, vectors: _Optional[_Iterable[_Union[Vector, _Mapping]]] = ...) -> None: ...
