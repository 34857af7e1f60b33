//! One account's way to its network.

mod auth;
mod keep_alive;
mod locator;
mod registration;
mod servers;
mod subscription;

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use hmac::{Hmac, Mac};
use rand::RngExt;

pub use registration::FAILOVER_PATIENCE;

use super::net::Path;
use super::profile::LargeRequests;
use super::transaction::{Exchange, Owner, Reply, Route, TxId};
use super::wire::{Fields, Method, Request, escape_user};
use super::{Account, Flow, Input, TlsPeer, Transport};
use crate::base::{AccountId, CallId, Moment};

pub const USER_AGENT: &str = concat!("tipring/", env!("CARGO_PKG_VERSION"));
pub const ALLOW: &str = "INVITE, ACK, CANCEL, BYE, OPTIONS, PRACK, UPDATE, INFO, REFER, NOTIFY";
pub const MMTEL_TAG: &str = "+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel\"";

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct AccountStatus {
    pub registered: bool,
    /// Calls can be placed. An account that does not register can be ready too.
    pub ready: bool,
    pub server: Option<Flow>,
    pub error: Option<String>,
}

#[derive(Debug)]
enum Stage {
    Resting {
        until: Moment,
    },
    Locating,
    Opening(Flow),
    /// After `patience`, the next server is tried.
    Registering {
        path: Path,
        id: TxId,
        patience: Option<Moment>,
        repeats: u8,
    },
    /// Does nothing by itself any more.
    Still,
}

/// What the registrar has granted.
#[derive(Debug)]
struct Binding {
    expires: Moment,
    service_route: Vec<String>,
    /// The user parts of P-Associated-URI.
    identities: Vec<String>,
}

/// Where a new call can go.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Way {
    Open(Path),
    /// Ask again when the link has moved on.
    Pending,
    Closed,
}

#[derive(Debug)]
pub struct Link {
    pub id: AccountId,
    pub account: Arc<Account>,
    stage: Stage,
    /// To the server that holds the registration, or else to the one that was tried last.
    path: Option<Path>,
    binding: Option<Binding>,
    error: Option<String>,
    locator: locator::Locator,
    servers: servers::Servers,
    registration: registration::Registration,
    authenticator: auth::Authenticator,
    keep_alive_at: Option<Moment>,
    subscriptions: Vec<subscription::Subscription>,
    session_key: [u8; 16],
}

impl Link {
    pub fn new(id: AccountId, account: Arc<Account>, exchange: &mut Exchange) -> Self {
        Self {
            id,
            stage: Stage::Resting { until: exchange.now },
            path: None,
            binding: None,
            error: None,
            locator: locator::Locator::default(),
            servers: servers::Servers::default(),
            registration: registration::Registration::new(exchange),
            authenticator: auth::Authenticator::default(),
            keep_alive_at: None,
            subscriptions: Vec::new(),
            session_key: exchange.rng.random(),
            account,
        }
    }

    /// For calls between our own lines. Their audio goes through `address`.
    pub fn internal(id: AccountId, account: Arc<Account>, address: IpAddr, exchange: &mut Exchange) -> Self {
        let local = SocketAddr::new(address, 5060);
        let path = Some(Path { flow: Flow::INTERNAL, local, contact: local });
        Self { stage: Stage::Still, path, ..Self::new(id, account, exchange) }
    }

    /// Takes new settings for the same address of record.
    pub fn reconfigure(&mut self, exchange: &mut Exchange, account: Arc<Account>) {
        let same =
            Account { line_numbers: account.line_numbers.clone(), ..(*self.account).clone() } == *account;
        self.account = account;
        if !same {
            self.authenticator = auth::Authenticator::default();
            self.servers.forgive();
            self.registration.forgive();
            self.close_connection(exchange);
            self.begin(exchange);
        }
    }

    pub fn status(&self) -> AccountStatus {
        AccountStatus {
            registered: self.binding.is_some(),
            ready: self.is_ready(),
            server: self.path.map(|path| path.flow),
            error: self.error.clone(),
        }
    }

    pub fn is_ready(&self) -> bool {
        self.path.is_some() && (self.binding.is_some() || !self.account.profile.register)
    }

    pub fn is_retired(&self) -> bool {
        matches!(self.stage, Stage::Still) && !self.is_internal()
    }

    pub fn is_internal(&self) -> bool {
        self.path.is_some_and(|path| path.flow == Flow::INTERNAL)
    }

    pub fn path(&self) -> Option<Path> {
        self.path
    }

    /// Whether the flow leads to one of this account's servers.
    pub fn trusts(&self, flow: Flow) -> bool {
        let address = flow.remote.ip();
        match (flow.owner, flow.transport) {
            _ if self.is_internal() => flow == Flow::INTERNAL,
            (_, Transport::Internal) => false,
            (Some(owner), _) => owner == self.id,
            (None, _) => {
                self.servers.includes(address)
                    || self.path.is_some_and(|path| path.flow.remote.ip() == address)
                    || self.account.trusted.iter().any(|network| network.contains(&address))
            }
        }
    }

    /// `tried` are the servers that this call has failed on.
    pub fn way(&self, now: Moment, emergency: bool, tried: &[Flow]) -> Way {
        let is_usable =
            |path: &Path| emergency || (self.is_ready() && !self.servers.holds_back(now, path.flow));
        match (self.path.filter(|path| !tried.contains(&path.flow)).filter(is_usable), &self.stage) {
            (Some(path), _) => Way::Open(path),
            (None, Stage::Resting { .. } | Stage::Still) => Way::Closed,
            (None, _) => Way::Pending,
        }
    }

    pub fn has_other_servers(&self) -> bool {
        self.servers.count() > 1
    }

    pub fn contact_uri(&self, path: Path, user: &str) -> String {
        let transport = match path.flow.transport {
            Transport::Tcp => ";transport=tcp",
            Transport::Tls => ";transport=tls",
            Transport::Udp | Transport::Internal => "",
        };
        format!("sip:{}@{}{transport}", escape_user(user), path.contact)
    }

    /// The Contact header for a dialog of the line with this number.
    pub fn contact(&self, path: Path, number: &str) -> String {
        let account = &self.account;
        let user =
            if account.profile.register { account.registered_user() } else { account.own_user(number) };
        let tag = if account.profile.mmtel { format!(";{MMTEL_TAG}") } else { String::new() };
        format!("<{}>{tag}", self.contact_uri(path, &user))
    }

    /// The user part for a line's number. One that the network did not associate with us gives way
    /// to the network's default (3GPP TS 24.229 5.1.2A.1.1).
    pub fn identity(&self, number: &str) -> String {
        let user = self.account.own_user(number);
        let associated = self.binding.as_ref().map_or(&[][..], |binding| &binding.identities);
        let is_associated = associated.iter().any(|other| self.account.numbering.same(other, &user));
        let default = associated.iter().find(|other| other.starts_with('+'));
        default.filter(|_| !is_associated && self.account.is_own_user(&user)).cloned().unwrap_or(user)
    }

    pub fn is_alias(&self, user: &str) -> bool {
        self.binding
            .as_ref()
            .is_some_and(|binding| binding.identities.iter().any(|identity| identity == user))
    }

    /// The route of a request outside a dialog.
    pub fn add_routes(&self, fields: &mut Fields, path: Path) {
        let transport = if path.flow.transport.is_stream() { path.flow.transport.name() } else { "" };
        let transport = if transport.is_empty() {
            String::new()
        } else {
            format!(";transport={}", transport.to_lowercase())
        };
        fields.add_if(
            self.account.profile.proxy_in_route,
            "Route",
            format!("<sip:{}{transport};lr>", path.flow.remote),
        );
        fields.add_each("Route", self.binding.iter().flat_map(|binding| &binding.service_route));
    }

    /// RFC 7329.
    pub fn add_session_id(&self, fields: &mut Fields) {
        if let (true, Ok(hash)) =
            (self.account.profile.session_id, Hmac::<sha1::Sha1>::new_from_slice(&self.session_key))
        {
            let digest = hash.chain_update(fields.call_id()).finalize().into_bytes();
            fields
                .add("Session-ID", digest[..16].iter().map(|byte| format!("{byte:02x}")).collect::<String>());
        }
    }

    pub fn add_access_network(&self, fields: &mut Fields) {
        let network = &self.account.profile.access_network;
        fields.add_if(!network.is_empty(), "P-Access-Network-Info", network);
    }

    pub fn route(&self, path: Path) -> Route {
        let peer =
            || TlsPeer { name: self.account.tls_name.clone(), authorities: self.account.authorities.clone() };
        let avoid_fragments = self.account.profile.large_requests == LargeRequests::Tcp;
        Route { path, tls: (path.flow.transport == Transport::Tls).then(peer), avoid_fragments }
    }

    pub fn send(
        &mut self,
        exchange: &mut Exchange,
        call: Option<CallId>,
        path: Path,
        mut request: Request,
    ) -> TxId {
        request.fields.add("User-Agent", USER_AGENT);
        self.add_access_network(&mut request.fields);
        // Within a dialog, credentials that nobody asked for might travel on to the far party.
        let sign = request.fields.tag("To").is_none() || self.account.profile.share_nonce;
        self.secure(exchange, path, &mut request, sign);
        exchange.request(Owner { account: self.id, call }, self.route(path), request)
    }

    fn secure(&mut self, exchange: &mut Exchange, path: Path, request: &mut Request, sign: bool) {
        if sign {
            self.authenticator.sign(exchange, &self.account, path.flow.remote, request);
        }
        let is_unregistered_call = request.method == Method::Invite && !self.is_ready();
        if self.account.profile.mediasec && !is_unregistered_call {
            self.authenticator.ask_for_media_security(request);
        }
    }

    /// Learns from any response, and says whether it is a challenge that we can answer.
    pub fn can_answer(&mut self, reply: &Reply) -> bool {
        let is_repeatable = reply.request.method != Method::Cancel && !reply.cancelled;
        self.trusts(reply.route.path.flow) && self.authenticator.take_reply(reply) && is_repeatable
    }

    pub fn answer_challenge(&mut self, exchange: &mut Exchange, mut reply: Reply, sequence: u32) {
        let request = &mut reply.request;
        request.fields.set("CSeq", format!("{sequence} {}", request.method));
        self.secure(exchange, reply.route.path, request, true);
        self.registration.note_sequence(&request.fields);
        exchange.repeat(reply);
    }

    pub fn handle_input(&mut self, exchange: &mut Exchange, input: &Input) {
        match input {
            Input::Resolved { question, answer } => {
                self.locator.take_answer(exchange.now, question, answer);
                self.go_on_locating(exchange);
            }
            Input::Opened { flow, local } => self.opened(exchange, *flow, *local),
            Input::Failed { flow, cause } => self.flow_failed(exchange, *flow, cause),
            Input::Received { .. } => {}
        }
    }

    pub fn handle_reply(&mut self, exchange: &mut Exchange, reply: &Reply) {
        match reply.request.method {
            _ if !reply.response.is_final() => {}
            Method::Register => self.registrar_replied(exchange, reply),
            Method::Subscribe => self.subscription_replied(exchange, reply),
            Method::Options => self.keep_alive_replied(exchange, reply),
            _ => {}
        }
    }

    pub fn poll_timeout(&self) -> Option<Moment> {
        let stage = match self.stage {
            Stage::Resting { until } => Some(until),
            Stage::Registering { patience, .. } => patience,
            Stage::Locating | Stage::Opening(_) | Stage::Still => None,
        };
        let subscriptions = self.subscriptions.iter().map(subscription::Subscription::deadline);
        let expiry = self.binding.as_ref().map(|binding| binding.expires);
        [stage, expiry, self.keep_alive_at].into_iter().chain(subscriptions).flatten().min()
    }

    pub fn handle_timeout(&mut self, exchange: &mut Exchange) {
        let now = exchange.now;
        if self.binding.as_ref().is_some_and(|binding| binding.expires <= now) {
            self.unbind();
        }
        match self.stage {
            Stage::Resting { until } if until <= now => self.begin(exchange),
            Stage::Registering { path, patience: Some(patience), .. } if patience <= now => {
                self.server_failed(exchange, path.flow, format!("no answer from {}", path.flow));
            }
            _ => {}
        }
        self.keep_alive(exchange);
        self.renew_subscriptions(exchange);
    }

    fn unbind(&mut self) {
        (self.binding, self.keep_alive_at) = (None, None);
        self.subscriptions.clear();
    }
}

/// Capped, so that no header can silence an account for good.
pub fn retry_after(fields: &Fields) -> Option<Duration> {
    fields.seconds("Retry-After").map(|wait| wait.min(Duration::from_secs(24 * 3600)))
}
