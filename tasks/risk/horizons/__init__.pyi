from ._backtesting import (
    ScoringJob as ScoringJob,
    due_backtests as due_backtests,
    prepare_backtests as prepare_backtests,
    save_scores as save_scores,
    score as score,
    update_losses as update_losses,
)
from ._jobs import Job as Job, compute as compute
from ._steps import (
    due_forecasts as due_forecasts,
    mark_extended as mark_extended,
    prepare_jobs as prepare_jobs,
    save_results as save_results,
)
