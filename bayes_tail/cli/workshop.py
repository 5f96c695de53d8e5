from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayes_tail.cli import options
from bayes_tail.core.errors import InputError

if TYPE_CHECKING:
    from bayes_tail.workshop.room import Room
    from bayes_tail.workshop.web.server import Certificate


def command(
    study: Annotated[Path, typer.Argument(metavar="STUDY.toml")],
    expert: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Add an expert; repeat it for more.")] = None,
    host: Annotated[str, typer.Option(help="Where to listen; 0.0.0.0 lets the network in.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8200,
    url: Annotated[str | None, typer.Option(help="The address in the links, if experts reach it by another.")] = None,
    store: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default, STUDY.workshop.sqlite beside the study.")
    ] = None,
    read_sheet: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Take in a returned spreadsheet, and stop; repeatable.")
    ] = None,
    write_sheets: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write each expert's open questions as a spreadsheet, and stop.")
    ] = None,
    in_advance: Annotated[
        bool, typer.Option("--in-advance", help="With --write-sheets: for experts who will be away. It opens no stage.")
    ] = False,
    allow_code: options.AllowCode = False,
    certificate: Annotated[Path | None, typer.Option(metavar="FILE", help="Serve HTTPS with this PEM file.")] = None,
    key: Annotated[Path | None, typer.Option(metavar="FILE", help="The certificate's private key, as PEM.")] = None,
) -> None:
    """Hold an expert-judgement workshop, or take one up where it stopped."""
    from bayes_tail.workshop.room import Room
    from bayes_tail.workshop.web.server import Certificate

    if in_advance and write_sheets is None:
        raise InputError("--in-advance belongs to --write-sheets. Add that, with a folder.")
    with Room.open(study, store, allow_code=allow_code) as room:
        for name in expert or ():
            room.add_expert(name, again=True)
        if read_sheet or write_sheets:
            _by_spreadsheet(room, read_sheet or [], write_sheets, in_advance)
        else:
            _by_browser(room, host, port, url, Certificate.of(certificate, key))


def _by_spreadsheet(room: "Room", returned: list[Path], folder: Path | None, in_advance: bool) -> None:
    from bayes_tail.workshop import sheets

    for path in returned:
        print(*sheets.read_sheet(room, path), sep="\n")
    if folder is None:
        return
    if in_advance and room.minutes.stage != "waiting":
        raise InputError("--in-advance: the workshop has started. Leave it out, for the questions that are open now.")
    if room.minutes.stage == "waiting" and room.minutes.experts and not in_advance:
        room.move_to(room.next_stages[0])
    print(*sheets.write_sheets(room, folder), sep="\n")


def _by_browser(room: "Room", host: str, port: int, url: str | None, certificate: "Certificate | None") -> None:
    import contextlib

    from bayes_tail.workshop.record.minutes import STAGES
    from bayes_tail.workshop.views.state import link_for
    from bayes_tail.workshop.web import server

    server.require_extra()
    with server.listen(host, port) as listener, contextlib.suppress(KeyboardInterrupt):
        host, port = listener.getsockname()[:2]
        address = server.Address.of(host, port, url, certificate)
        print(f"The workshop is at the stage '{STAGES[room.minutes.stage]}'. Each link is its holder's only key.\n")
        for person in room.minutes.tokens:
            label = f"Expert {person.name}" if person.name else person.role.capitalize()
            print(f"{label}: {link_for(room, person, address.links)}")
        if address.is_private and url:
            print(f"\nOnly this machine can connect, so {address.links} must lead here through a proxy.")
        elif address.is_private:
            print("\nOnly this machine can connect. To let the room in, add --host 0.0.0.0.")
        elif certificate:
            print("\nThe network can connect, over HTTPS.")
        else:
            print("\nThe network can connect, and what it carries is not encrypted. Use one that you trust.")
        print("Press Ctrl+C to stop. Nothing is lost, and the same command takes it up again.", flush=True)
        server.web_server(room, address).run([listener])
