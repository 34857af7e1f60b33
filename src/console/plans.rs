//! The dial plan editor.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;

use axum::extract::{Path, State};
use axum::routing::{get, post};
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};
use sha1::{Digest, Sha1};
use tokio::sync::Mutex;

use super::api::ask;
use crate::base::Key;
use crate::config::{MAX_FILE, PlanFile, Problem, Source};
use crate::daemon::control::{Refusal, Request};
use crate::daemon::{Handle, write_atomically};
use crate::dialplan::{Attempt, Severity};

const CHANGED_MEANWHILE: &str =
    "The file has been changed on disk since you opened it. Copy your text, and open the file again.";

/// One piece of work on plans at a time, which also keeps two saves apart.
static DESK: Mutex<()> = Mutex::const_new(());

/// Where a line's plan is from.
#[derive(Clone, Deserialize)]
struct Origin {
    name: String,
    /// None for a shipped plan.
    path: Option<PathBuf>,
    text: String,
    emergency: Vec<String>,
}

#[derive(Deserialize)]
struct Draft {
    text: String,
    #[serde(default)]
    keys: String,
    /// Of the text that the edit began with.
    #[serde(default)]
    version: String,
}

pub fn routes() -> Router<Handle> {
    Router::new()
        .route("/api/lines/{line}/plan", get(open).post(save))
        .route("/api/lines/{line}/plan/check", post(check))
        .route("/api/lines/{line}/plan/try", post(attempt))
}

fn version_of(text: &str) -> String {
    Sha1::digest(text).iter().map(|byte| format!("{byte:02x}")).collect()
}

fn faulty(problem: Problem) -> Refusal {
    Refusal::Faulty(problem.to_string())
}

/// Checking can take seconds, so it stays off the gateway's thread.
async fn aside<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Refusal> + Send + 'static,
) -> Result<T, Refusal> {
    tokio::task::spawn_blocking(work).await.map_err(|error| Refusal::Failed(error.to_string()))?
}

impl Origin {
    fn load(&self, text: &str) -> Result<PlanFile, Problem> {
        if text.len() > MAX_FILE {
            return Err(Problem::of_file(&self.name, "the plan is larger than the limit of 1 MiB"));
        }
        PlanFile::load(&Source::new(&self.name, self.path.clone(), text), &self.emergency)
    }

    fn current_text(&self) -> Result<String, Refusal> {
        self.path.as_ref().map_or(Ok(self.text.clone()), |path| Source::read_text(path).map_err(faulty))
    }
}

async fn open(State(gateway): State<Handle>, Path(line): Path<String>) -> Result<Json<Value>, Refusal> {
    let origin: Origin = ask(&gateway, Request::Plan { line }).await?;
    aside(move || {
        let (text, shipped) = (origin.current_text()?, origin.path.is_none());
        Ok(Json(json!({"name": origin.name, "shipped": shipped, "version": version_of(&text), "text": text})))
    })
    .await
}

async fn check(
    State(gateway): State<Handle>,
    Path(line): Path<String>,
    Json(draft): Json<Draft>,
) -> Result<Json<Value>, Refusal> {
    let (origin, _desk): (Origin, _) = (ask(&gateway, Request::Plan { line }).await?, DESK.lock().await);
    aside(move || {
        Ok(Json(match origin.load(&draft.text) {
            Ok(file) => json!(file.findings()),
            Err(problem) => {
                let line = problem.place.filter(|_| problem.file == origin.name).map(|(line, _)| line);
                let message = if line.is_some() {
                    [Some(problem.cause), problem.fix].into_iter().flatten().collect::<Vec<_>>().join("; ")
                } else {
                    problem.to_string()
                };
                json!([{"severity": Severity::Error, "line": line.unwrap_or(1), "message": message}])
            }
        }))
    })
    .await
}

async fn attempt(
    State(gateway): State<Handle>,
    Path(line): Path<String>,
    Json(draft): Json<Draft>,
) -> Result<Json<Value>, Refusal> {
    let (origin, _desk): (Origin, _) = (ask(&gateway, Request::Plan { line }).await?, DESK.lock().await);
    aside(move || {
        let keys: Vec<_> = draft.keys.chars().filter_map(Key::from_symbol).collect();
        let attempt = Attempt::new(&Arc::new(origin.load(&draft.text).map_err(faulty)?.plan), &keys);
        Ok(Json(json!({"summary": attempt.summary(), "attempt": attempt})))
    })
    .await
}

/// Through a link, if it is one, and with the file's own mode.
fn replace(path: &std::path::Path, previous: Option<&str>, text: &str) -> Result<(), Refusal> {
    let write = || {
        let path = path.canonicalize()?;
        let mode = path.metadata()?.mode() & 0o777;
        previous.map_or(Ok(()), |previous| {
            write_atomically(&path.with_added_extension("previous"), previous.as_bytes(), mode)
        })?;
        write_atomically(&path, text.as_bytes(), mode)
    };
    write().map_err(|error| {
        Refusal::Failed(format!(
            "Cannot write {}: {error}. The service may write to /etc/tipring/dialplans.",
            path.display()
        ))
    })
}

async fn save(
    State(gateway): State<Handle>,
    Path(line): Path<String>,
    Json(draft): Json<Draft>,
) -> Result<Json<Value>, Refusal> {
    let (origin, _desk): (Origin, _) = (ask(&gateway, Request::Plan { line }).await?, DESK.lock().await);
    let path = origin.path.clone().ok_or_else(|| {
        Refusal::Failed("This plan is built in. Name a file as the line's `dialplan` first.".to_owned())
    })?;
    let (version, target) = (version_of(&draft.text.replace("\r\n", "\n")), path.clone());
    let previous = aside(move || {
        let findings = origin.load(&draft.text).map_err(faulty)?.findings();
        if let Some(error) = findings.iter().find(|finding| finding.severity == Severity::Error) {
            return Err(Refusal::Faulty(format!("Line {}: {}", error.origin.line, error.message)));
        }
        let previous = origin.current_text()?;
        if version_of(&previous) != draft.version {
            return Err(Refusal::Failed(CHANGED_MEANWHILE.to_owned()));
        }
        replace(&target, Some(&previous), &draft.text).map(|()| previous)
    })
    .await?;
    if let Err(refusal) = gateway.ask(Request::Reload).await {
        aside(move || replace(&path, None, &previous)).await?;
        return Err(refusal);
    }
    Ok(Json(json!({ "version": version })))
}
