//! The arguments of `watch`, and what it does with each kind of source.

use super::file_log::FileLog;
use super::folder::Folder;
use super::http;
use super::lines::Lines;
use super::named_pipe::{self, NamedPipe};
use crate::capture::{OnSecondThread, Series};
use crate::cli::settings::{ConfigFlag, JudgingFlags};
use crate::cli::signals::SignalGuard;
use crate::cli::{Failure, TROUBLE, complain, fail, pipe};
use crate::outputs::watch::{DEFAULT_MAX_GROUPS, Metrics, watch};
use std::fs::File;
use std::io::{self, IsTerminal};
use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

/// After a signal, standard output gets so long to take the last lines.
const LAST_LINES: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub struct Args {
    /// A folder into which tcpdump -G or dumpcap -b rotates, a named pipe, or - for standard input
    #[arg(value_name = "SOURCE")]
    source: PathBuf,
    /// Where to answer GET /metrics: ip:port, or a port on the loopback. Port 0 is any free one
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:9464", value_parser = address)]
    listen: SocketAddr,
    /// So many groups get a label of their own; later ones go under "other"
    #[arg(long, value_name = "N", default_value_t = DEFAULT_MAX_GROUPS)]
    max_groups: usize,
    #[command(flatten)]
    judging: JudgingFlags,
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let on_loopback =
        text.strip_prefix(':').unwrap_or(text).parse().ok().map(|port| (Ipv4Addr::LOCALHOST, port).into());
    let address = on_loopback.or_else(|| text.to_socket_addrs().ok()?.min_by_key(SocketAddr::is_ipv6));
    address.ok_or("expected an address and a port, such as 127.0.0.1:9464 or [::1]:9464")
}

enum Source {
    Stdin,
    Folder,
    NamedPipe,
    /// A file, or a pipe that cannot be opened a second time.
    Other,
}

fn source_at(path: &Path) -> io::Result<Source> {
    if path == Path::new("-") {
        let terminal = || io::Error::other("standard input is a terminal; pipe a capture in");
        return if io::stdin().is_terminal() { Err(terminal()) } else { Ok(Source::Stdin) };
    }
    if path.metadata()?.is_dir() {
        return path.read_dir().map(|_| Source::Folder);
    }
    Ok(if named_pipe::is_named_pipe(path) { Source::NamedPipe } else { Source::Other })
}

pub fn run(args: &Args, config: &ConfigFlag) -> Result<u8, Failure> {
    let options = &args.judging.options(config)?.shared;
    let path = args.source.clone();
    let name = &path.display().to_string();
    let source = source_at(&path).or_else(|error| fail(format!("{name}: {error}")))?;
    let signals = SignalGuard::start();
    let metrics = Metrics::new(&options.policy, args.max_groups);
    let address = http::serve(args.listen, metrics.page());
    let address = address.or_else(|error| fail(format!("cannot listen on {}: {error}", args.listen)))?;
    complain(&format!("the metrics are at http://{address}/metrics"));
    end_if_stuck_after_signal();

    let log = Arc::new(FileLog::new(metrics.file_counters()));
    let mut lines = Lines::new(log.clone())?;
    let error = match source {
        Source::Stdin => watch(name, OnSecondThread(|| pipe::open(|| Ok(io::stdin()))), options, metrics, &mut lines),
        Source::Other => watch(name, OnSecondThread(|| pipe::open(|| File::open(path))), options, metrics, &mut lines),
        Source::NamedPipe => {
            watch(name, OnSecondThread(|| Ok(Series::new(NamedPipe::new(path, log)))), options, metrics, &mut lines)
        }
        Source::Folder => {
            watch(name, OnSecondThread(|| Ok(Series::new(Folder::new(path, log)))), options, metrics, &mut lines)
        }
    };
    lines.finish()?;
    match error {
        Some(error) if signals.stop().is_none() => fail(format!("{name}: {error}")),
        _ => Ok(0),
    }
}

/// A reader of standard output that has stalled must not keep a signal from ending the program.
fn end_if_stuck_after_signal() {
    let signals = SignalGuard::start();
    let _ = std::thread::Builder::new().spawn(move || {
        while signals.stop().is_none() {
            std::thread::sleep(Duration::from_secs(1));
        }
        std::thread::sleep(LAST_LINES);
        complain("the last lines were not written, since nothing reads them");
        std::process::exit(TROUBLE.into());
    });
}
