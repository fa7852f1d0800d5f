from bci_stream.cli.options import ConfigName, Connection, Stream, with_groups
from bci_stream.cli.running import run_in_window


@with_groups
def view(connection: Connection, stream: Stream = None, config: ConfigName = "default") -> None:
    """Watch a stream's signal, quality and features in the dashboard. Needs no model."""
    from bci_stream.config import load_config
    from bci_stream.dashboard.display import require_display
    from bci_stream.live.session import Session

    settings = load_config(config)
    require_display()

    def new_session(name: str | None) -> Session:
        return Session(connection.connect(name))

    run_in_window(new_session(stream), None if connection.board else new_session, settings)
