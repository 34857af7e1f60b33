//! Dialogs (RFC 3261 section 12).

use std::net::SocketAddr;

use super::net::{Path, Scope};
use super::transaction::{Received, Reply};
use super::wire::{Address, Fields, Method, Request, Uri};
use super::{Flow, Transport};

#[derive(Debug, Clone)]
pub struct Dialog {
    pub call_id: String,
    pub local_tag: String,
    pub remote_tag: Option<String>,
    pub local_uri: Uri,
    pub remote_uri: Uri,
    pub target: Uri,
    /// To the server through which the dialog was set up.
    pub path: Path,
    routes: Vec<String>,
    session_id: Option<String>,
    local_sequence: u32,
    remote_sequence: Option<u32>,
}

fn uri_in(fields: &Fields, name: &'static str) -> Uri {
    fields
        .address(name)
        .map_or_else(|| Uri("sip:anonymous@anonymous.invalid".to_owned()), |address| address.uri)
}

impl Dialog {
    /// From a response to our request.
    pub fn as_client(reply: &Reply) -> Self {
        let ours = &reply.request.fields;
        let mut dialog = Self {
            call_id: ours.call_id(),
            local_tag: ours.tag("From").unwrap_or_default(),
            remote_tag: reply.response.fields.tag("To"),
            local_uri: uri_in(ours, "From"),
            remote_uri: uri_in(ours, "To"),
            target: reply.request.target.clone(),
            path: reply.route.path,
            routes: Vec::new(),
            session_id: ours.text("Session-ID"),
            local_sequence: ours.sequence(),
            remote_sequence: None,
        };
        dialog.take_routes(&reply.response.fields);
        dialog
    }

    pub fn as_server(received: &Received, path: Path) -> Self {
        let theirs = &received.request.fields;
        let mut dialog = Self {
            call_id: theirs.call_id(),
            local_tag: received.tag.clone(),
            remote_tag: theirs.tag("From"),
            local_uri: uri_in(theirs, "To"),
            remote_uri: uri_in(theirs, "From"),
            target: uri_in(theirs, "From"),
            path,
            routes: theirs.list("Record-Route"),
            session_id: theirs.text("Session-ID"),
            local_sequence: 0,
            remote_sequence: Some(theirs.sequence()),
        };
        dialog.take_target(theirs);
        dialog
    }

    /// From the response that creates or confirms the dialog.
    pub fn take_routes(&mut self, response: &Fields) {
        if response.contains("Record-Route") {
            self.routes = response.list("Record-Route").into_iter().rev().collect();
        }
        self.take_target(response);
    }

    pub fn take_target(&mut self, fields: &Fields) {
        if let Some(contact) = fields.addresses("Contact").into_iter().next() {
            self.target = contact.uri;
        }
    }

    pub fn is(&self, call_id: &str, local_tag: Option<&str>, remote_tag: Option<&str>) -> bool {
        self.call_id == call_id
            && Some(self.local_tag.as_str()) == local_tag
            && self.remote_tag.as_deref() == remote_tag
    }

    /// False for a request that comes out of order.
    pub fn take_sequence(&mut self, sequence: u32) -> bool {
        let in_order = self.remote_sequence.is_none_or(|last| sequence >= last);
        if in_order {
            self.remote_sequence = Some(sequence);
        }
        in_order
    }

    pub fn next_sequence(&mut self) -> u32 {
        self.local_sequence += 1;
        self.local_sequence
    }

    pub fn request(&mut self, method: Method) -> Request {
        let sequence = self.next_sequence();
        self.numbered_request(method, sequence)
    }

    pub fn ack(&self, invite: &Request) -> Request {
        self.numbered_request(Method::Ack, invite.fields.sequence())
    }

    fn numbered_request(&self, method: Method, sequence: u32) -> Request {
        let target = self.target.without_headers();
        let mut request = match self.first_route().filter(|first| first.param("lr").is_none()) {
            Some(strict_router) => {
                let mut request = Request::new(method.clone(), strict_router.without_headers());
                request
                    .fields
                    .add_each("Route", self.routes[1..].iter().cloned().chain([format!("<{target}>")]));
                request
            }
            None => {
                let mut request = Request::new(method.clone(), target);
                request.fields.add_each("Route", &self.routes);
                request
            }
        };
        let remote_tag = self.remote_tag.as_ref().map(|tag| format!(";tag={tag}")).unwrap_or_default();
        request.fields.add("From", format!("<{}>;tag={}", self.local_uri.0, self.local_tag));
        request.fields.add("To", format!("<{}>{remote_tag}", self.remote_uri.0));
        request.fields.add("Call-ID", &self.call_id);
        request.fields.add("CSeq", format!("{sequence} {method}"));
        request.fields.add_each("Session-ID", &self.session_id);
        request
    }

    fn first_route(&self) -> Option<Uri> {
        Address::parse(self.routes.first()?).map(|address| address.uri)
    }

    /// Straight to the next hop if it is an address that we can reach by UDP. Otherwise the server
    /// knows best: it holds our connection, and can resolve names of its own network.
    pub fn next_hop(&self) -> Path {
        let server = self.path.flow;
        let hop = self.first_route().unwrap_or_else(|| self.target.clone());
        let direct =
            hop.server().and_then(|host| Some(SocketAddr::new(host.address()?, host.port.unwrap_or(5060))));
        let is_udp = hop.param("transport").is_none_or(|transport| transport.eq_ignore_ascii_case("udp"));
        let is_reachable = |address: &SocketAddr| {
            let ip = address.ip();
            ip.is_ipv4() == server.remote.is_ipv4()
                && Scope::of(ip) == Scope::of(server.remote.ip())
                && !ip.is_unspecified()
        };
        match direct.filter(|address| server.transport == Transport::Udp && is_udp && is_reachable(address)) {
            Some(address) => Path { flow: Flow::udp(address), ..self.path },
            None => self.path,
        }
    }
}
