//! The web console: a page, and the operations of the commands as JSON.

mod access;
mod api;
mod plans;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::http::{HeaderValue, header};
use axum::response::Response;
use axum::routing::get;
use axum::{Extension, Router, middleware};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use self::access::Gate;
use crate::config::{Console, MAX_FILE};
use crate::daemon::{Handle, StartError, tls};

const MAX_CONNECTIONS: usize = 64;
/// For a handshake and for a request's head, and for a whole connection.
const PATIENCE: Duration = Duration::from_secs(10);
const LIFETIME: Duration = Duration::from_secs(120);
const POLICY: &str = "default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'self'";

/// Serves on the current runtime, and returns where.
pub fn spawn(settings: &Console, gateway: Handle) -> Result<SocketAddr, StartError> {
    let acceptor = settings
        .tls
        .as_ref()
        .map(|(chain, key)| tls::acceptor(chain, key.reveal()))
        .transpose()
        .map_err(StartError::of("the console's certificate and key"))?;
    let bind = || {
        let listener = std::net::TcpListener::bind(settings.listen)?;
        listener.set_nonblocking(true)?;
        io::Result::Ok((listener.local_addr()?, TcpListener::from_std(listener)?))
    };
    let (address, listener) =
        bind().map_err(StartError::of(format!("the console cannot listen on {}", settings.listen)))?;
    let (routes, seats) = (routes(Gate::new(settings), gateway), Arc::new(Semaphore::new(MAX_CONNECTIONS)));
    tokio::spawn(async move {
        while let Ok(seat) = seats.clone().acquire_owned().await {
            let Ok((stream, peer)) = listener.accept().await else {
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            let (routes, acceptor) = (routes.clone().layer(Extension(peer.ip())), acceptor.clone());
            tokio::spawn(async move {
                match acceptor {
                    Some(acceptor) => {
                        if let Ok(Ok(stream)) = timeout(PATIENCE, acceptor.accept(stream)).await {
                            serve(stream, routes).await;
                        }
                    }
                    None => serve(stream, routes).await,
                }
                drop(seat);
            });
        }
    });
    Ok(address)
}

async fn serve(stream: impl AsyncRead + AsyncWrite + Unpin, routes: Router) {
    let mut server = hyper::server::conn::http1::Builder::new();
    let mut connection = std::pin::pin!(
        server
            .timer(TokioTimer::new())
            .header_read_timeout(PATIENCE)
            .serve_connection(TokioIo::new(stream), TowerToHyperService::new(routes))
    );
    if timeout(LIFETIME, connection.as_mut()).await.is_err() {
        connection.as_mut().graceful_shutdown();
        let _ = timeout(PATIENCE, connection).await;
    }
}

fn routes(gate: Gate, gateway: Handle) -> Router {
    let gate = Arc::new(gate);
    let asset = |kind: &'static str, text: &'static str| {
        get(move || async move { ([(header::CONTENT_TYPE, kind)], text) })
    };
    api::routes()
        .merge(plans::routes())
        .with_state(gateway)
        .merge(access::routes(gate.clone()))
        .layer(middleware::from_fn_with_state(gate, access::guard))
        .route("/", asset("text/html; charset=utf-8", include_str!("assets/index.html")))
        .route("/console.js", asset("text/javascript; charset=utf-8", include_str!("assets/console.js")))
        .route("/console.css", asset("text/css; charset=utf-8", include_str!("assets/console.css")))
        .route("/icon.svg", asset("image/svg+xml", include_str!("assets/icon.svg")))
        .layer(axum::extract::DefaultBodyLimit::max(2 * MAX_FILE))
        .layer(middleware::map_response(harden))
}

async fn harden(mut response: Response) -> Response {
    let headers = [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    response.headers_mut().extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
