//! Digest authentication (RFC 3261 22, RFC 8760), and the `mediasec` exchange that rides on it.

use std::net::SocketAddr;

use sipx_sip::auth::{self, Challenge, Credentials};

use crate::sip::Account;
use crate::sip::transaction::{Exchange, Reply};
use crate::sip::wire::{Method, Request};

/// A proxy's challenge, the registrar's, and one stale nonce.
const MAX_CHALLENGES: u8 = 3;

#[derive(Debug)]
struct Nonce {
    challenge: Challenge,
    server: SocketAddr,
    for_register: bool,
    uses: u32,
}

#[derive(Debug, Default)]
pub struct Authenticator {
    nonces: Vec<Nonce>,
    /// The server's security mechanisms, which we must repeat to it.
    mechanisms: Vec<String>,
}

fn credentials_header(from_proxy: bool) -> &'static str {
    if from_proxy { "Proxy-Authorization" } else { "Authorization" }
}

impl Authenticator {
    /// Learns from any response, and says whether to repeat the request.
    pub fn take_reply(&mut self, reply: &Reply) -> bool {
        let (fields, server) = (&reply.response.fields, reply.route.path.flow.remote);
        let for_register = reply.request.method == Method::Register;
        if fields.contains("Security-Server") {
            self.mechanisms = fields.list("Security-Server");
        }
        let next = ["Authentication-Info", "Proxy-Authentication-Info"]
            .map(|name| fields.listed_value(name, "nextnonce"));
        if let Some(next) = next.into_iter().flatten().next() {
            let used = self.usable(for_register, server, true);
            for nonce in self.nonces.iter_mut().filter(|nonce| used == Some(nonce.for_register)) {
                (nonce.challenge.nonce, nonce.uses) = (next.clone(), 0);
            }
        }
        let worth_repeating = match reply.response.status {
            401 | 407 => self.take_challenges(reply, server, for_register),
            494 => reply.challenges == 0 && fields.contains("Security-Server"),
            403 => false,
            _ => return false,
        };
        let repeat = worth_repeating && reply.challenges < MAX_CHALLENGES;
        if !repeat {
            self.nonces.retain(|nonce| nonce.for_register != for_register);
        }
        repeat
    }

    fn take_challenges(&mut self, reply: &Reply, server: SocketAddr, for_register: bool) -> bool {
        let mut is_news = false;
        for (name, from_proxy) in [("WWW-Authenticate", false), ("Proxy-Authenticate", true)] {
            let offered = reply
                .response
                .fields
                .all(name)
                .filter_map(|value| Challenge::parse(value.as_bytes(), from_proxy));
            let Some(challenge) = auth::strongest(offered.collect()) else { continue };
            // A second challenge to credentials that were fresh means a wrong password.
            let refused =
                reply.challenges > 0 && reply.request.fields.contains(credentials_header(from_proxy));
            is_news |= !refused || challenge.stale;
            self.nonces.retain(|nonce| {
                nonce.for_register != for_register
                    || (nonce.server == server && nonce.challenge.from_proxy != from_proxy)
            });
            self.nonces.push(Nonce { challenge, server, for_register, uses: 0 });
        }
        is_news
    }

    /// Which nonces apply: the registration's (true), or the others (false).
    fn usable(&self, for_register: bool, server: SocketAddr, shared: bool) -> Option<bool> {
        let exists =
            |kind| self.nonces.iter().any(|nonce| nonce.for_register == kind && nonce.server == server);
        Some(for_register).filter(|&kind| exists(kind)).or(Some(true).filter(|_| shared && exists(true)))
    }

    pub fn sign(
        &mut self,
        exchange: &mut Exchange,
        account: &Account,
        server: SocketAddr,
        request: &mut Request,
    ) {
        let for_register = request.method == Method::Register;
        let kind = self.usable(for_register, server, account.profile.share_nonce);
        let credentials = Credentials::new(&account.user, account.password.reveal());
        request.fields.remove("Authorization");
        request.fields.remove("Proxy-Authorization");
        for nonce in
            self.nonces.iter_mut().filter(|nonce| Some(nonce.for_register) == kind && nonce.server == server)
        {
            nonce.uses += 1;
            let method = request.method.to_string();
            let value = auth::respond(
                &nonce.challenge,
                &credentials,
                &method,
                &request.target.0,
                nonce.uses,
                &exchange.token(),
            );
            // Outside REGISTER, the registration's nonce is for the proxy (3GPP TS 24.229 5.1.2A.1.1).
            request.fields.set(
                credentials_header(nonce.challenge.from_proxy || nonce.for_register != for_register),
                value,
            );
        }
    }

    pub fn ask_for_media_security(&self, request: &mut Request) {
        match request.method {
            Method::Register => request.fields.set("Security-Client", "sdes-srtp;mediasec"),
            Method::Invite | Method::Update => {}
            _ => return,
        }
        request.fields.append("Require", "mediasec");
        request.fields.append("Proxy-Require", "mediasec");
        request.fields.remove("Security-Verify");
        request.fields.add_each("Security-Verify", &self.mechanisms);
    }
}
