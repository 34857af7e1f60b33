//! The user agent's accounts and calls, and the commands to them.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use rand::SeedableRng;
use rand::rngs::StdRng;

use super::call::{Context, Outgoing, Phase, Session};
use super::dispatch::Strangers;
use super::link::Link;
use super::transaction::{Exchange, Reply};
use super::{Account, AccountStatus, Command, Dial, Flow, Input, Output};
use crate::base::{AccountId, CallId, Moment};

#[derive(Debug)]
pub(super) struct Call {
    pub account: AccountId,
    pub phase: Phase,
}

/// What the agent is keeping track of.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Load {
    pub calls: usize,
    pub transactions: usize,
    /// Since the start.
    pub turned_away: u64,
}

/// After each call that takes `now`, drain [`poll_output`](Self::poll_output).
#[derive(Debug)]
pub struct Agent {
    pub(super) exchange: Exchange,
    pub(super) links: BTreeMap<AccountId, Link>,
    pub(super) calls: BTreeMap<CallId, Call>,
    pub(super) next_call: CallId,
    pub(super) max_calls: usize,
    pub(super) strangers: Strangers,
    last_account: AccountId,
}

impl Agent {
    /// The account for calls between our own lines.
    pub const INTERNAL: AccountId = AccountId(0);

    /// `address` is one at which this machine reaches its own RTP ports.
    pub fn new(seed: [u8; 32], internal: Arc<Account>, address: IpAddr, max_calls: usize) -> Self {
        let mut exchange = Exchange::new(StdRng::from_seed(seed));
        Self {
            links: [(Self::INTERNAL, Link::internal(Self::INTERNAL, internal, address, &mut exchange))]
                .into(),
            exchange,
            calls: BTreeMap::new(),
            next_call: CallId::FIRST_INCOMING,
            max_calls,
            strangers: Strangers::default(),
            last_account: Self::INTERNAL,
        }
    }

    /// Returns the accounts' ids. One that is gone unregisters, and its calls go on.
    pub fn set_accounts(
        &mut self,
        now: Moment,
        internal: Arc<Account>,
        accounts: &[Arc<Account>],
    ) -> Vec<AccountId> {
        self.exchange.now = now;
        self.links.entry(Self::INTERNAL).and_modify(|link| link.account = internal);
        let mut ids = Vec::new();
        for account in accounts {
            let is_same = |link: &&mut Link| {
                let old = &link.account;
                old.address_of_record() == account.address_of_record()
                    && old.profile.register == account.profile.register
            };
            let mut free = self
                .links
                .values_mut()
                .filter(|link| !link.is_internal() && !link.is_retired() && !ids.contains(&link.id));
            if let Some(link) = free.find(is_same) {
                link.reconfigure(&mut self.exchange, account.clone());
                ids.push(link.id);
            } else {
                self.last_account.0 += 1;
                self.links.insert(
                    self.last_account,
                    Link::new(self.last_account, account.clone(), &mut self.exchange),
                );
                ids.push(self.last_account);
            }
        }
        for link in self
            .links
            .values_mut()
            .filter(|link| !link.is_internal() && !link.is_retired() && !ids.contains(&link.id))
        {
            link.retire(&mut self.exchange);
        }
        ids
    }

    /// Whether every request of ours has had its answer.
    pub fn is_settled(&self) -> bool {
        !self.exchange.has_pending()
    }

    pub fn account(&self, id: AccountId) -> Option<&Arc<Account>> {
        self.links.get(&id).map(|link| &link.account)
    }

    pub fn status(&self, id: AccountId) -> Option<AccountStatus> {
        self.links.get(&id).map(Link::status)
    }

    pub fn is_ready(&self, id: AccountId) -> bool {
        self.links.get(&id).is_some_and(Link::is_ready)
    }

    pub fn trusts(&self, flow: Flow) -> bool {
        self.links.values().any(|link| link.trusts(flow) && !link.is_retired())
    }

    pub fn load(&self) -> Load {
        Load { calls: self.calls.len(), transactions: self.exchange.len(), turned_away: self.strangers.total }
    }

    pub fn dial(&mut self, now: Moment, call: CallId, account: AccountId, dial: Dial) {
        self.exchange.now = now;
        self.step(call, account, |cx, _| Outgoing::begin(cx, dial, None));
    }

    pub fn command(&mut self, now: Moment, call: CallId, command: Command) {
        self.exchange.now = now;
        self.step_call(call, |cx, phase| phase.command(cx, command));
        self.settle();
    }

    /// Asks the far party of `call` to take our place in `other`. False if either is not answered.
    pub fn refer(&mut self, now: Moment, call: CallId, other: CallId) -> bool {
        let Some(Call { phase: Phase::Established(other), .. }) = self.calls.get(&other) else {
            return false;
        };
        let dialog = other.peer.dialog.clone();
        self.with_session(now, call, |cx, session| session.refer(cx, &dialog)).is_some()
    }

    /// Places `new` as the far party of `call` has asked. [`report_referral`](Self::report_referral)
    /// must follow.
    pub fn accept_referral(&mut self, now: Moment, call: CallId, new: CallId, dial: Dial) -> bool {
        let accepted =
            self.with_session(now, call, |cx, session| Some((cx.link.id, session.accept_referral(cx)?)));
        let Some((account, referral)) = accepted.flatten() else { return false };
        self.step(new, account, |cx, _| Outgoing::begin(cx, dial, Some(referral)));
        true
    }

    pub fn report_referral(&mut self, now: Moment, call: CallId, success: bool) {
        self.with_session(now, call, |cx, session| session.report_referral(cx, success));
    }

    fn with_session<T>(
        &mut self,
        now: Moment,
        call: CallId,
        act: impl FnOnce(&mut Context, &mut Session) -> T,
    ) -> Option<T> {
        self.exchange.now = now;
        let Call { account, phase: Phase::Established(session) } = self.calls.get_mut(&call)? else {
            return None;
        };
        Some(act(
            &mut Context { call, exchange: &mut self.exchange, link: self.links.get_mut(account)? },
            session,
        ))
    }

    pub fn handle_input(&mut self, now: Moment, input: Input) {
        self.exchange.now = now;
        match &input {
            Input::Received { flow, bytes } => self.receive(*flow, bytes),
            Input::Failed { flow, cause } => self.exchange.flow_failed(*flow, cause),
            Input::Opened { .. } | Input::Resolved { .. } => {}
        }
        if !matches!(input, Input::Received { .. }) {
            self.links.values_mut().for_each(|link| link.handle_input(&mut self.exchange, &input));
            self.advance_calls(|_| true);
        }
        self.settle();
    }

    pub fn handle_timeout(&mut self, now: Moment) {
        self.exchange.now = now;
        self.exchange.handle_timeout();
        self.links.values_mut().for_each(|link| link.handle_timeout(&mut self.exchange));
        self.advance_calls(|_| true);
        self.settle();
        let is_in_use =
            |id| self.calls.values().any(|call| call.account == id) || self.exchange.has_pending();
        let unused: Vec<_> = self
            .links
            .values()
            .filter(|link| link.is_retired() && !is_in_use(link.id))
            .map(|link| link.id)
            .collect();
        for mut link in unused.iter().filter_map(|id| self.links.remove(id)) {
            link.close_connection(&mut self.exchange);
        }
    }

    pub fn poll_timeout(&self) -> Option<Moment> {
        let calls = self.calls.values().map(|call| call.phase.deadline());
        self.links
            .values()
            .map(Link::poll_timeout)
            .chain(calls)
            .chain([self.exchange.poll_timeout()])
            .flatten()
            .min()
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.exchange.outputs.pop_front()
    }

    /// A call that is not known is stepped as one that is over.
    pub(super) fn step(
        &mut self,
        call: CallId,
        account: AccountId,
        step: impl FnOnce(&mut Context, Phase) -> Phase,
    ) {
        let Some(link) = self.links.get_mut(&account) else { return };
        let before = self.calls.remove(&call).map_or(Phase::Over, |call| call.phase);
        match step(&mut Context { call, exchange: &mut self.exchange, link }, before) {
            Phase::Over => {}
            phase => drop(self.calls.insert(call, Call { account, phase })),
        }
    }

    pub(super) fn step_call(&mut self, call: CallId, step: impl FnOnce(&mut Context, Phase) -> Phase) {
        if let Some(account) = self.calls.get(&call).map(|call| call.account) {
            self.step(call, account, step);
        }
    }

    fn advance_calls(&mut self, is_concerned: impl Fn(&Call) -> bool) {
        let concerned: Vec<_> =
            self.calls.iter().filter(|(_, call)| is_concerned(call)).map(|(&id, _)| id).collect();
        concerned.into_iter().for_each(|call| self.step_call(call, |cx, phase| phase.advance(cx)));
    }

    /// Hands out the responses that the transactions have gathered.
    fn settle(&mut self) {
        while let Some(reply) = self.exchange.replies.pop_front() {
            let account = reply.owner.account;
            let Some(link) = self.links.get_mut(&account) else { continue };
            match (link.can_answer(&reply), reply.owner.call) {
                (true, _) => self.answer_challenge(reply),
                (false, Some(call)) => self.step(call, account, |cx, phase| phase.reply(cx, &reply)),
                (false, None) => {
                    link.handle_reply(&mut self.exchange, &reply);
                    self.advance_calls(|call| call.account == account);
                }
            }
        }
    }

    fn answer_challenge(&mut self, reply: Reply) {
        let Some(link) = self.links.get_mut(&reply.owner.account) else { return };
        let fields = &reply.request.fields;
        let (call_id, local_tag, remote_tag) = (fields.call_id(), fields.tag("From"), fields.tag("To"));
        let dialog = match reply.owner.call {
            _ if remote_tag.is_none() => None,
            Some(call) => self.calls.get_mut(&call).and_then(|call| {
                call.phase.dialog_mut(&call_id, local_tag.as_deref(), remote_tag.as_deref())
            }),
            None => link.dialog_mut(&call_id),
        };
        let sequence = dialog.map_or(fields.sequence() + 1, |dialog| dialog.next_sequence());
        link.answer_challenge(&mut self.exchange, reply, sequence);
    }
}
