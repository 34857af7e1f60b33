//! What `tipring status` shows.

use serde::{Deserialize, Serialize};

use super::calls::{Call, Progress, Role};
use super::lines::Port;
use super::{Direction, Gateway};
use crate::base::{Codec, Moment};
use crate::features::{Activity, Services};
use crate::media::{Quality, Route};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Status {
    pub accounts: Vec<AccountReport>,
    pub lines: Vec<LineReport>,
    pub uptime_seconds: u64,
    /// SIP calls, those that are being set up or torn down among them.
    pub dialogs: usize,
    pub transactions: usize,
    /// Requests from strangers, since the start.
    pub turned_away: u64,
    /// Frames that the audio loop took more than 10 ms over, since the start.
    pub late_frames: u64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct AccountReport {
    pub name: String,
    pub registered: bool,
    /// Calls can be placed. An account that does not register can be ready too.
    pub ready: bool,
    pub server: Option<String>,
    pub error: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct LineReport {
    pub name: String,
    pub state: Activity,
    pub number: String,
    pub account: String,
    /// Of the driver.
    pub error: Option<String>,
    pub message_waiting: bool,
    pub services: Services,
    pub calls: Vec<CallReport>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct CallReport {
    pub id: u64,
    pub direction: Direction,
    /// `calling`, `ringing`, `talking`, `held` or `bridged`.
    pub state: String,
    pub party: String,
    pub answered_by: Option<String>,
    pub redirected_by: Option<String>,
    pub seconds: u64,
    pub codec: Option<Codec>,
    pub encrypted: bool,
    /// It carries a fax or a modem.
    pub data: bool,
    pub quality: Option<Quality>,
}

impl Gateway {
    pub fn status(&mut self, now: Moment) -> Status {
        self.now = now;
        let account = |account: &super::machine::Account| {
            let status = self.agent.status(account.id)?;
            let server = status.server.map(|flow| flow.to_string());
            Some(AccountReport {
                name: account.name.clone(),
                registered: status.registered,
                ready: status.ready,
                server,
                error: status.error,
            })
        };
        let load = self.agent.load();
        Status {
            accounts: self.accounts.iter().filter_map(account).collect(),
            lines: self.lines.iter().map(|port| self.line_report(port)).collect(),
            uptime_seconds: self.now.since_start().as_secs(),
            dialogs: load.calls,
            transactions: load.transactions,
            turned_away: load.turned_away,
            late_frames: 0,
        }
    }

    fn line_report(&self, port: &Port) -> LineReport {
        let belongs = |call: &&Call| match &call.role {
            Role::Offered(offer) => offer.lines.contains(&port.id),
            _ => call.line == Some(port.id),
        };
        let mut calls: Vec<_> =
            self.calls.values().filter(belongs).map(|call| self.call_report(call)).collect();
        calls.sort_by_key(|call| call.id);
        LineReport {
            name: port.settings.name.clone(),
            state: port.features.view().activity,
            number: port.number().to_owned(),
            account: port.settings.account.clone(),
            error: port.fault.clone(),
            message_waiting: port.message_waiting == Some(true),
            services: port.features.services().clone(),
            calls,
        }
    }

    fn call_report(&self, call: &Call) -> CallReport {
        let state = match (call.progress, &call.role, call.route) {
            (Progress::New, ..) => "calling",
            (Progress::Ringing, ..) => "ringing",
            _ if call.held => "held",
            (_, Role::Joined, Some(Route::Bridge(_))) => "bridged",
            _ => "talking",
        };
        let record = self.describe(call, "");
        CallReport {
            id: record.id,
            direction: record.direction,
            state: state.to_owned(),
            party: call.party.to_string(),
            answered_by: record.answered_by,
            redirected_by: record.redirected_by,
            seconds: record.seconds,
            codec: record.codec,
            encrypted: call.is_encrypted,
            data: call.carries_data,
            quality: record.quality,
        }
    }
}
