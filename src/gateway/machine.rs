//! The gateway's state, and the loop that lets it settle after each input.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;

use super::calls::Call;
use super::joins::Join;
use super::lines::Port;
use super::store::Store;
use super::trace::Journal;
use super::{Input, LineSettings, Output, Settings, Stored};
use crate::base::{AccountId, CallId, LineId, Moment, WallClock};
use crate::media;
use crate::sip::{self, Agent, Flow, Io};

/// What a gateway cannot find out for itself.
#[derive(Debug, Clone)]
pub struct Start {
    pub seed: [u8; 32],
    /// One at which this machine reaches its own RTP ports.
    pub own_address: IpAddr,
    pub stored: Stored,
    /// Of the last call in the log.
    pub last_serial: u64,
    pub clock: WallClock,
}

#[derive(Debug)]
pub(super) struct Account {
    pub name: String,
    pub id: AccountId,
    /// As last told to the log.
    pub reported: Option<String>,
}

/// After each call that takes `now`, drain [`poll_output`](Self::poll_output).
#[derive(Debug)]
pub struct Gateway {
    pub(super) now: Moment,
    pub(super) clock: WallClock,
    pub(super) agent: Agent,
    pub(super) accounts: Vec<Account>,
    pub(super) lines: Vec<Port>,
    pub(super) calls: BTreeMap<CallId, Call>,
    pub(super) joins: Vec<Join>,
    pub(super) store: Store,
    pub(super) journal: Journal,
    pub(super) last_serial: u64,
    pub(super) outputs: VecDeque<Output>,
    internal: std::sync::Arc<sip::Account>,
}

impl Gateway {
    pub fn new(settings: &Settings, start: Start) -> Self {
        let port = |(place, line): (usize, &LineSettings)| {
            Port::new(LineId(place), line.clone(), start.stored.get(&line.name).cloned().unwrap_or_default())
        };
        let mut gateway = Self {
            now: Moment::START,
            clock: start.clock,
            agent: Agent::new(start.seed, settings.internal.clone(), start.own_address, settings.max_calls()),
            accounts: Vec::new(),
            lines: settings.lines.iter().enumerate().map(port).collect(),
            calls: BTreeMap::new(),
            joins: Vec::new(),
            store: Store::new(start.stored),
            journal: Journal::default(),
            last_serial: start.last_serial,
            outputs: VecDeque::new(),
            internal: settings.internal.clone(),
        };
        gateway.set_accounts(settings);
        gateway
    }

    /// The lines must be those of the start, in the same order. Calls go on.
    pub fn reconfigure(&mut self, now: Moment, settings: &Settings) {
        self.now = now;
        self.set_accounts(settings);
        for (port, line) in self.lines.iter_mut().zip(&settings.lines) {
            port.features.set_settings(line.features.clone());
            port.settings = line.clone();
            self.outputs
                .push_back(Output::Media(media::Command::Configure(port.id, Box::new(line.media.clone()))));
        }
        self.media(media::Command::SetMusic(settings.music.clone()));
        self.settle();
    }

    fn set_accounts(&mut self, settings: &Settings) {
        self.internal = settings.internal.clone();
        let ids = self.agent.set_accounts(self.now, settings.internal.clone(), &settings.accounts);
        let reported =
            |id| self.accounts.iter().find(|old| old.id == id).and_then(|old| old.reported.clone());
        let accounts = settings.accounts.iter().zip(ids);
        self.accounts = accounts
            .map(|(account, id)| Account { name: account.name.clone(), id, reported: reported(id) })
            .collect();
    }

    /// Ends every call and unregisters. [`is_settled`](Self::is_settled) says when that is done.
    pub fn shut_down(&mut self, now: Moment) {
        self.now = now;
        self.joins.clear();
        while let Some(&call) = self.calls.keys().next() {
            self.release(call, "the gateway was stopped");
        }
        self.agent.set_accounts(now, self.internal.clone(), &[]);
        self.accounts.clear();
        self.settle();
    }

    pub fn is_settled(&self) -> bool {
        self.agent.is_settled() && self.store.is_idle()
    }

    /// The clock labels calls and caller ID, and may jump.
    pub fn set_clock(&mut self, clock: WallClock) {
        self.clock = clock;
    }

    pub fn handle_input(&mut self, now: Moment, input: Input) {
        self.now = now;
        match input {
            Input::Net(input) => self.agent.handle_input(now, input),
            Input::Media(media::Event::Line(line, event)) => self.line_event(line, event),
            Input::Media(media::Event::Key(call, key)) => self.command(call, sip::Command::SendKey(key)),
            Input::Media(media::Event::Data(call)) => self.carry_data(call),
            Input::PortOpened(call, port) => self.port_opened(call, port),
            Input::Stored { success } => self.stored(success),
            Input::Change { line, change, request } => self.request_change(line, change, request),
            Input::TestRing(line) => self.test_ring(line),
            Input::LineFault(line, fault) => self
                .lines
                .iter_mut()
                .filter(|port| port.id == line)
                .for_each(|port| port.fault.clone_from(&fault)),
        }
        self.settle();
    }

    pub fn handle_timeout(&mut self, now: Moment) {
        self.now = now;
        self.agent.handle_timeout(now);
        for port in self.lines.iter_mut().filter(|port| port.poll_timeout().is_some_and(|at| at <= now)) {
            port.handle_timeout(now);
        }
        self.settle();
        self.watch_calls();
        self.settle();
    }

    pub fn poll_timeout(&self) -> Option<Moment> {
        let lines = self.lines.iter().map(Port::poll_timeout);
        let calls = self.calls.values().map(Call::deadline);
        lines.chain(calls).chain([self.agent.poll_timeout()]).flatten().min()
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// Whether the flow comes from a server of one of the accounts.
    pub fn trusts(&self, flow: Flow) -> bool {
        self.agent.trusts(flow)
    }

    pub fn journal(&self) -> &Journal {
        &self.journal
    }

    pub(super) fn media(&mut self, command: media::Command) {
        self.outputs.push_back(Output::Media(command));
    }

    pub(super) fn command(&mut self, call: CallId, command: sip::Command) {
        self.agent.command(self.now, call, command);
    }

    pub(super) fn account_id(&self, name: &str) -> Option<AccountId> {
        self.accounts.iter().find(|account| account.name == name).map(|account| account.id)
    }

    /// A line's actions go first, so that it never learns of a call that it has already given up.
    fn settle(&mut self) {
        loop {
            if let Some((line, action)) =
                self.lines.iter_mut().find_map(|port| Some((port.id, port.features.poll_action()?)))
            {
                self.line_action(line, action);
            } else if let Some(output) = self.agent.poll_output() {
                self.agent_output(output);
            } else {
                break;
            }
        }
        self.report_accounts();
        self.present();
    }

    fn agent_output(&mut self, output: sip::Output) {
        match output {
            sip::Output::Io(Io::Send { flow: flow @ Flow::INTERNAL, bytes }) => {
                self.agent.handle_input(self.now, sip::Input::Received { flow, bytes });
            }
            sip::Output::Io(io) => self.outputs.push_back(Output::Net(io)),
            sip::Output::Call(call, event) => self.call_event(call, event),
            sip::Output::MessageWaiting { account, number, waiting } => {
                self.message_waiting(account, number.as_deref(), waiting)
            }
            // Each internal message is both sent and received.
            sip::Output::Traffic(traffic) if traffic.flow == Flow::INTERNAL && traffic.inbound => {}
            sip::Output::Traffic(traffic) => self.journal.record_message(&self.clock, traffic),
        }
    }

    fn report_accounts(&mut self) {
        for account in &mut self.accounts {
            let news = self.agent.status(account.id).and_then(|status| match (status.error, status.server) {
                (Some(error), _) => Some(error),
                (None, Some(server)) if status.registered => Some(format!("registered with {server}")),
                (None, Some(server)) if status.ready => Some(format!("calls go to {server}")),
                (None, _) => None,
            });
            if let Some(news) = news.filter(|news| account.reported.as_ref() != Some(news)) {
                self.outputs.push_back(Output::Notice(format!("account {}: {news}", account.name)));
                account.reported = Some(news);
            }
        }
    }
}
