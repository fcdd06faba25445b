from . import (
    books as books,
    headline as headline,
    horizons as horizons,
    prices as prices,
    report as report,
)
from ._alerts import (
    DAYS_OF_NEWS as DAYS_OF_NEWS,
    Alert as Alert,
    add_alerts as add_alerts,
    advance_marks as advance_marks,
    issued_for_earlier_weights as issued_for_earlier_weights,
    new_breaches as new_breaches,
    pending_alerts as pending_alerts,
    record_delivery as record_delivery,
    unexamined_days as unexamined_days,
    unnoticed_failures as unnoticed_failures,
    worsened_zones as worsened_zones,
)
from ._backtest_states import (
    BacktestState as BacktestState,
    fitted_definitions as fitted_definitions,
    read_states as read_states,
    unjournalled_inputs as unjournalled_inputs,
    write_states as write_states,
)
from ._backtests import (
    add_requested as add_requested,
    as_columns as as_columns,
    read_after as read_after,
    read_for_backtests as read_for_backtests,
    replace_backtests as replace_backtests,
)
from ._changes import (
    ALL_HISTORY as ALL_HISTORY,
    changes_after as changes_after,
    due as due,
    forget_progress as forget_progress,
    mark_done as mark_done,
    newest_change as newest_change,
)
from ._counts import loss_counts as loss_counts
from ._database import (
    Store as Store,
    open_published as open_published,
    open_working as open_working,
    publish as publish,
    published_or_empty as published_or_empty,
    sql_text as sql_text,
)
from ._diagnosis import (
    StoredForecast as StoredForecast,
    newest_fit_day as newest_fit_day,
    stored_forecast as stored_forecast,
)
from ._export import copy_table as copy_table, public_tables as public_tables
from ._forecasts import (
    Issued as Issued,
    Outdated as Outdated,
    clear_fits as clear_fits,
    confirm_fits as confirm_fits,
    retire as retire,
    stored_fits as stored_fits,
    stored_risks as stored_risks,
    write_forecasts as write_forecasts,
)
from ._health import (
    Freshness as Freshness,
    deciding_runs as deciding_runs,
    failures_on_last_day as failures_on_last_day,
    freshness as freshness,
    last_days_loaded as last_days_loaded,
    newest_unusable_closes as newest_unusable_closes,
    standing_findings as standing_findings,
    undelivered_alerts as undelivered_alerts,
)
from ._lock import unrecorded_refusals as unrecorded_refusals, writer_state as writer_state
from ._losses import (
    read_losses as read_losses,
    write_losses as write_losses,
)
from ._models import (
    definition_ids as definition_ids,
    definition_names as definition_names,
    forecast_models as forecast_models,
    register_models as register_models,
    stored_definitions as stored_definitions,
    uncheckable_definitions as uncheckable_definitions,
)
from ._newest import (
    Span as Span,
    fit_spans as fit_spans,
    summarise_afresh as summarise_afresh,
    summarised_symbols as summarised_symbols,
)
from ._pending import (
    PORTFOLIO_CHANGED as PORTFOLIO_CHANGED,
    PRICES_CHANGED as PRICES_CHANGED,
    add_pending_causes as add_pending_causes,
    clear_pending_causes as clear_pending_causes,
    pending_causes as pending_causes,
)
from ._positions import (
    add_replaced_portfolios as add_replaced_portfolios,
    carry_member_findings as carry_member_findings,
    replaced_portfolios as replaced_portfolios,
)
from ._query import user_query as user_query
from ._removal import (
    remove_from_store as remove_from_store,
    withdraw_forecasts as withdraw_forecasts,
)
from ._rolling import (
    EVERY_DAY as EVERY_DAY,
    RollingHits as RollingHits,
    replace_rolling_hits as replace_rolling_hits,
    set_rolling_window as set_rolling_window,
)
from ._runs import (
    Run as Run,
    finish_run as finish_run,
    has_run as has_run,
    recorded_run as recorded_run,
)
from ._summaries import (
    Table as Table,
    outlook as outlook,
    recent_runs as recent_runs,
    verdicts as verdicts,
)
from ._workspace import Workspace as Workspace
