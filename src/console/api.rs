//! Status, metrics, calls and services.

use std::fmt::Write;

use axum::extract::{Path, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::base::ForwardKind;
use crate::config::clean_number;
use crate::daemon::Handle;
use crate::daemon::control::{Refusal, Request};
use crate::dialplan::Feature;
use crate::features::{Activity, Change, Target};
use crate::gateway::trace::Entry;
use crate::gateway::{LineReport, Status, pcap};
use crate::media::Quality;

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let status = if matches!(self, Self::Faulty(_)) {
            StatusCode::UNPROCESSABLE_ENTITY
        } else {
            StatusCode::CONFLICT
        };
        (status, self.to_string()).into_response()
    }
}

pub async fn ask<T: DeserializeOwned>(gateway: &Handle, request: Request) -> Result<T, Refusal> {
    serde_json::from_value(gateway.ask(request).await?).map_err(|error| Refusal::Failed(error.to_string()))
}

pub fn routes() -> Router<Handle> {
    let passing = |request: Request| {
        get(|State(gateway): State<Handle>| async move { gateway.ask(request).await.map(Json) })
    };
    Router::new()
        .route("/api/status", passing(Request::Status))
        .route("/api/calls", passing(Request::Calls))
        .route("/api/calls/{call}/ladder", get(ladder))
        .route("/api/calls/{call}/pcap", get(capture))
        .route(
            "/api/lines/{line}/ring",
            post(|State(gateway): State<Handle>, Path(line)| async move {
                gateway.ask(Request::TestRing { line }).await.map(Json)
            }),
        )
        .route("/api/lines/{line}/services", post(change))
        .route("/metrics", get(metrics))
}

async fn entries(gateway: &Handle, call: u64) -> Result<Vec<Entry>, Refusal> {
    ask(gateway, Request::Trace { call: Some(call) }).await.map(|(_, entries): (u64, _)| entries)
}

async fn ladder(State(gateway): State<Handle>, Path(call): Path<u64>) -> Result<Json<Value>, Refusal> {
    Ok(Json(
        entries(&gateway, call)
            .await?
            .iter()
            .map(|entry| json!({"label": entry.label(), "entry": entry}))
            .collect(),
    ))
}

async fn capture(State(gateway): State<Handle>, Path(call): Path<u64>) -> Result<impl IntoResponse, Refusal> {
    let headers = [
        (header::CONTENT_TYPE, "application/vnd.tcpdump.pcap".to_owned()),
        (header::CONTENT_DISPOSITION, format!("attachment; filename=\"call-{call}.pcap\"")),
    ];
    Ok((headers, pcap(&entries(&gateway, call).await?)))
}

/// With the names that the services have in the status.
#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Wish {
    ForwardAlways(Target),
    ForwardBusy(Target),
    ForwardNoReply(Target),
    Waiting(bool),
    DoNotDisturb(bool),
    RejectAnonymous(bool),
}

async fn change(
    State(gateway): State<Handle>,
    Path(line): Path<String>,
    Json(wish): Json<Wish>,
) -> Result<Json<Value>, Refusal> {
    let forward = |kind, target: Target| {
        let number = target.number.map(|number| clean_number(&number)).filter(|number| !number.is_empty());
        match (&number, target.delay_seconds) {
            (Some(number), _) if number.len() > 64 || !number.bytes().all(|byte| byte.is_ascii_digit()) => {
                Err("Write the number in digits, as it is dialled.")
            }
            (_, Some(0 | 181..)) => Err("The time must be from 1 to 180 seconds."),
            _ => Ok(Change::Forward(kind, Target { number, ..target })),
        }
    };
    let change = match wish {
        Wish::ForwardAlways(target) => forward(ForwardKind::Always, target),
        Wish::ForwardBusy(target) => forward(ForwardKind::Busy, target),
        Wish::ForwardNoReply(target) => forward(ForwardKind::NoReply, target),
        Wish::Waiting(on) => Ok(Change::Switch(Feature::Waiting, on)),
        Wish::DoNotDisturb(on) => Ok(Change::Switch(Feature::DoNotDisturb, on)),
        Wish::RejectAnonymous(on) => Ok(Change::Switch(Feature::RejectAnonymous, on)),
    };
    gateway
        .ask(Request::Change { line, change: change.map_err(|why| Refusal::Faulty(why.to_owned()))? })
        .await
        .map(Json)
}

/// In the text format of Prometheus.
async fn metrics(State(gateway): State<Handle>) -> Result<impl IntoResponse, Refusal> {
    let status: Status = ask(&gateway, Request::Status).await?;
    let mut text = String::new();
    let mut family = |name: &str, help: &str, samples: Vec<(String, f64)>| {
        let _ = writeln!(
            text,
            "# HELP tipring_{name} {help}\n# TYPE tipring_{name} {}",
            if name.ends_with("_total") { "counter" } else { "gauge" }
        );
        samples.iter().for_each(|(labels, value)| _ = writeln!(text, "tipring_{name}{labels} {value}"));
    };
    let label =
        |key: &str, name: &str| format!("{{{key}=\"{}\"}}", name.replace('\\', "\\\\").replace('"', "\\\""));
    let accounts = |value: fn(&crate::gateway::AccountReport) -> bool| {
        status
            .accounts
            .iter()
            .map(|account| (label("account", &account.name), value(account).into()))
            .collect()
    };
    let lines = |value: &dyn Fn(&LineReport) -> Option<f64>| {
        status.lines.iter().filter_map(|line| Some((label("line", &line.name), value(line)?))).collect()
    };
    let quality = |value: fn(Quality) -> f32| {
        lines(&|line| {
            line.calls
                .iter()
                .find_map(|call| call.quality)
                .map(|quality| (f64::from(value(quality)) * 1e4).round() / 1e4)
        })
    };
    family(
        "account_registered",
        "Whether the account is registered.",
        accounts(|account| account.registered),
    );
    family("account_ready", "Whether the account can place calls.", accounts(|account| account.ready));
    family(
        "line_in_service",
        "Whether the line's driver works.",
        lines(&|line| Some(line.error.is_none().into())),
    );
    family(
        "line_idle",
        "Whether the line is on hook and not ringing.",
        lines(&|line| Some((line.state == Activity::Idle).into())),
    );
    family("line_calls", "The calls that the line has now.", lines(&|line| Some(line.calls.len() as f64)));
    family("line_mos", "The estimated opinion score of the line's call.", quality(|quality| quality.mos));
    family(
        "line_loss_ratio",
        "The packets lost in the line's call.",
        quality(|quality| quality.loss_percent / 100.0),
    );
    family(
        "line_jitter_seconds",
        "The jitter in the line's call.",
        quality(|quality| quality.jitter_ms / 1000.0),
    );
    let totals = [
        ("uptime_seconds", "The time since the start.", status.uptime_seconds),
        ("dialogs", "SIP calls in any stage.", status.dialogs as u64),
        ("transactions", "SIP transactions in any stage.", status.transactions as u64),
        ("turned_away_total", "Requests from strangers.", status.turned_away),
        ("late_frames_total", "Audio frames that took more than 10 ms.", status.late_frames),
    ];
    totals
        .into_iter()
        .for_each(|(name, help, value)| family(name, help, vec![(String::new(), value as f64)]));
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text))
}
