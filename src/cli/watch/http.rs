//! Answers `GET /metrics`. Each client has a thread of its own, which holds no lock while it waits for the client.

use oxhttp::Server;
use oxhttp::model::header::CONTENT_TYPE;
use oxhttp::model::{Body, HeaderValue, Method, Response, StatusCode};
use std::io;
use std::net::{SocketAddr, TcpListener};
use std::time::Duration;

/// Further clients wait. Each takes two file descriptors, and the usual limit of 1,024 must leave some for the files.
const MAX_CLIENTS: usize = 400;
/// A client that neither sends nor reads for this long is dropped. Prometheus keeps its connection between scrapes.
const TIMEOUT: Duration = Duration::from_secs(90);

/// Serves until the program ends. Gives the address, with the port that was chosen in place of 0.
pub fn serve(
    address: SocketAddr,
    page: impl Fn() -> prometheus::Result<String> + Send + Sync + 'static,
) -> io::Result<SocketAddr> {
    // The server does not tell which port it has got.
    let address = if address.port() == 0 { TcpListener::bind(address)?.local_addr()? } else { address };
    let server = Server::new(move |request| match (request.method(), request.uri().path()) {
        (&Method::GET, "/metrics") => match page() {
            Ok(page) => response(StatusCode::OK, page),
            Err(error) => response(StatusCode::INTERNAL_SERVER_ERROR, format!("{error}\n")),
        },
        (_, "/metrics") => response(StatusCode::METHOD_NOT_ALLOWED, String::new()),
        _ => response(StatusCode::NOT_FOUND, "The metrics are at /metrics.\n".into()),
    });
    server.bind(address).with_global_timeout(TIMEOUT).with_max_concurrent_connections(MAX_CLIENTS).spawn()?;
    Ok(address)
}

fn response(status: StatusCode, text: String) -> Response<Body> {
    let mut response = Response::new(text.into());
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8"));
    response
}
