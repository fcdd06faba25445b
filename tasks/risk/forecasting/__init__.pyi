from ._dividing import bundled as bundled, days_within as days_within
from ._inputs import (
    Inputs as Inputs,
    read_inputs as read_inputs,
    read_recent_inputs as read_recent_inputs,
)
from ._jobs import Job as Job, compute as compute
from ._planning import plan_symbols as plan_symbols
from ._steps import (
    prepare_jobs as prepare_jobs,
    same_figures as same_figures,
    save_results as save_results,
)
from ._survey import (
    Request as Request,
    mark_forecast as mark_forecast,
    survey_symbols as survey_symbols,
)
