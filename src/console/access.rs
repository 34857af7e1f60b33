//! Who may come in: a browser with its session, or a script with HTTP Basic.

use std::collections::{HashMap, VecDeque};
use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use axum::extract::{Request, State};
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use axum::{Extension, Router};
use base64::Engine;
use hmac::{Hmac, Mac};

use crate::config::Console;

/// No other site can make a browser add a header. The page sends it with every request.
const OWN_PAGE: &str = "x-tipring";
const COOKIE: &str = "tipring";
const SESSION_TIME: Duration = Duration::from_secs(12 * 3600);
const MAX_SESSIONS: usize = 16;
const FREE_ATTEMPTS: u32 = 5;
const LONGEST_WAIT: Duration = Duration::from_secs(300);
/// Beyond this many addresses with failures, all further ones count as one.
const MAX_GUESSERS: usize = 256;

#[derive(Default)]
struct Visitors {
    sessions: VecDeque<(String, Instant)>,
    /// How often each address has failed, and when it may try again.
    failures: HashMap<Option<IpAddr>, (u32, Instant)>,
}

pub struct Gate {
    /// Passwords are compared by their hashes under this key, in constant time.
    key: [u8; 64],
    expected: Vec<u8>,
    is_secure: bool,
    visitors: Mutex<Visitors>,
}

fn hash(key: &[u8; 64], credentials: &[u8]) -> Hmac<sha1::Sha1> {
    <Hmac<_> as Mac>::new(key.into()).chain_update(credentials)
}

fn text(headers: &HeaderMap, name: impl header::AsHeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

fn session_in(headers: &HeaderMap) -> Option<&str> {
    text(headers, header::COOKIE)?
        .split(';')
        .find_map(|pair| pair.trim().strip_prefix(COOKIE)?.strip_prefix('='))
}

enum Denial {
    Wrong,
    Wait(Duration),
}

impl IntoResponse for Denial {
    fn into_response(self) -> Response {
        match self {
            Self::Wrong => (StatusCode::UNAUTHORIZED, "That is not the password.").into_response(),
            Self::Wait(wait) => {
                let seconds = wait.as_secs() + 1;
                (
                    StatusCode::TOO_MANY_REQUESTS,
                    [(header::RETRY_AFTER, seconds)],
                    format!("Too many attempts. Try again in {seconds} s."),
                )
                    .into_response()
            }
        }
    }
}

impl Gate {
    pub fn new(settings: &Console) -> Self {
        let key = rand::random();
        let expected = hash(&key, format!("admin:{}", settings.password.reveal()).as_bytes())
            .finalize()
            .into_bytes()
            .to_vec();
        Self { key, expected, is_secure: settings.tls.is_some(), visitors: Mutex::default() }
    }

    fn visitors(&self) -> MutexGuard<'_, Visitors> {
        self.visitors.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// `credentials` is `user:password`.
    fn check(&self, peer: IpAddr, credentials: &[u8]) -> Result<(), Denial> {
        let (failures, now) = (&mut self.visitors().failures, Instant::now());
        failures.retain(|_, (_, free_at)| now < *free_at + 3 * LONGEST_WAIT);
        let peer =
            Some(peer).filter(|peer| failures.len() < MAX_GUESSERS || failures.contains_key(&Some(*peer)));
        let (count, free_at) = failures.get(&peer).copied().unwrap_or((0, now));
        if now < free_at {
            return Err(Denial::Wait(free_at - now));
        }
        if hash(&self.key, credentials).verify_slice(&self.expected).is_ok() {
            failures.remove(&peer);
            return Ok(());
        }
        let wait = (count + 1)
            .checked_sub(FREE_ATTEMPTS)
            .map_or(Duration::ZERO, |extra| LONGEST_WAIT.min(Duration::from_secs(2 << extra.min(10))));
        failures.insert(peer, (count + 1, now + wait));
        Err(Denial::Wrong)
    }

    fn has_session(&self, headers: &HeaderMap) -> bool {
        let is_live = |token| {
            self.visitors()
                .sessions
                .iter()
                .any(|(known, since)| known == token && since.elapsed() < SESSION_TIME)
        };
        session_in(headers).is_some_and(is_live)
    }
}

pub async fn guard(
    State(gate): State<Arc<Gate>>,
    Extension(peer): Extension<IpAddr>,
    request: Request,
    next: Next,
) -> Response {
    let headers = request.headers();
    let is_own_page = headers.contains_key(OWN_PAGE);
    if request.method() != Method::GET && !is_own_page {
        return (StatusCode::FORBIDDEN, "A change needs the header X-Tipring.").into_response();
    }
    let basic = text(headers, header::AUTHORIZATION)
        .and_then(|value| value.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic"));
    let verdict = match basic
        .and_then(|(_, encoded)| base64::engine::general_purpose::STANDARD.decode(encoded.trim()).ok())
    {
        _ if gate.has_session(headers) || request.uri().path() == "/api/login" => Ok(()),
        Some(credentials) => gate.check(peer, &credentials),
        None => Err(Denial::Wrong),
    };
    match verdict {
        Ok(()) => next.run(request).await,
        // The page has a form of its own, and wants no dialog from the browser.
        Err(denial @ Denial::Wrong) if !is_own_page => {
            ([(header::WWW_AUTHENTICATE, "Basic realm=\"tipring\", charset=\"UTF-8\"")], denial)
                .into_response()
        }
        Err(denial) => denial.into_response(),
    }
}

pub fn routes(gate: Arc<Gate>) -> Router {
    Router::new()
        .route("/api/login", post(log_in).layer(axum::extract::DefaultBodyLimit::max(4096)))
        .route("/api/logout", post(log_out))
        .with_state(gate)
}

async fn log_in(
    State(gate): State<Arc<Gate>>,
    Extension(peer): Extension<IpAddr>,
    password: String,
) -> Result<impl IntoResponse, Denial> {
    gate.check(peer, format!("admin:{password}").as_bytes())?;
    let (token, sessions) = (format!("{:032x}", rand::random::<u128>()), &mut gate.visitors().sessions);
    sessions.truncate(MAX_SESSIONS - 1);
    sessions.push_front((token.clone(), Instant::now()));
    Ok([(
        header::SET_COOKIE,
        format!(
            "{COOKIE}={token}; Path=/; HttpOnly; SameSite=Strict{}",
            if gate.is_secure { "; Secure" } else { "" }
        ),
    )])
}

async fn log_out(State(gate): State<Arc<Gate>>, headers: HeaderMap) {
    gate.visitors().sessions.retain(|(token, _)| Some(token.as_str()) != session_in(&headers));
}
