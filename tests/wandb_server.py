"""A stand-in for W&B's server, on loopback. It answers the real client's requests and keeps what they say."""

import gzip
import json
import re
import threading
import time
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

# With PAUSE set, a trial that uses this loss lasts long enough for a test to act on its run.
SLOW_LOSS = """
import os, time, jax, optax

def loss(logits, labels):
    jax.debug.callback(lambda: time.sleep(float(os.environ.get("PAUSE", 0))))
    return optax.softmax_cross_entropy_with_integer_labels(logits, labels)
"""


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def log_message(self, *_):
        pass

    def answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = gzip.decompress(body) if self.headers.get("Content-Encoding") == "gzip" else body
        self.server.requests.append(self.path)
        time.sleep(self.server.latency)
        status, reply = 200, {}
        if self.server.is_stalled or (self.server.refuses_models and self.path.endswith(".safetensors")):
            status = 429
        elif self.path == "/graphql":
            asked = json.loads(body)
            name = re.search(r"(?:query|mutation)\s*(\w*)", asked["query"])[1]
            try:
                reply = {"data": self.server.graphql(name, asked.get("variables") or {})}
            except PermissionError as error:
                reply = {"errors": [{"message": str(error)}]}
            except FileExistsError as error:
                status, reply = 409, {"errors": [{"message": str(error)}]}
        elif self.command == "PUT":
            self.server.uploads[self.path.rpartition("/")[2]] = body
        elif self.path.endswith("/file_stream"):
            for name, chunk in json.loads(body).get("files", {}).items():
                self.server.streams[self.path.split("/")[-2], name] += map(json.loads, chunk["content"])
            reply = {"stopped": self.server.is_stopped(self.path.split("/")[-2])}
        raw = b"" if self.command == "HEAD" else json.dumps(reply).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(raw)))
        self.end_headers()
        self.wfile.write(raw)

    do_GET = do_HEAD = do_POST = do_PUT = answer


class WandbServer(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests, self.uploads, self.streams = [], {}, defaultdict(list)
        self.runs, self.sweeps, self.states, self.commands = defaultdict(dict), [], [], []
        self.refuses_sweeps, self.committed = False, 0
        self.latency = 0  # seconds for each request
        self.most_runs_at_once = 0
        self.is_stalled, self.refuses_models = False, False
        self.deleted, self.stopped = set(), set()  # the ids of runs, and the ends of such ids
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def handle_error(self, *_):
        """A client that has given up closes its connection."""

    def is_stopped(self, run):
        return run.endswith(tuple(self.stopped))

    def config(self, run):
        return {key: item["value"] for key, item in json.loads(self.runs[run]["config"]).items()}

    def graphql(self, name, given):
        self.requests.append(name)
        project = {
            "id": "p",
            "name": given.get("projectName") or given.get("project"),
            "entity": {"id": "e", "name": "team"},
        }
        if name == "RunStoppedStatus":
            return {"project": {"run": {"stopped": self.is_stopped(given["runId"])}}}
        if name == "UpsertBucket":
            if given.get("name") in self.deleted:
                raise FileExistsError(f"run {given['name']} was previously created and deleted; try a new run name")
            run = self.runs[given.get("name") or given["id"]]
            run.update({key: value for key, value in given.items() if value is not None})
            unfinished = [each for each in list(self.runs.values()) if not each.get("tags")]
            self.most_runs_at_once = max(self.most_runs_at_once, len(unfinished))
            bucket = {"id": run["name"], "name": run["name"], "displayName": run.get("displayName"), "config": "{}"}
            project["name"] = run.get("project")
            return {"upsertBucket": {"bucket": bucket | {"sweepName": run.get("sweep"), "project": project}}}
        if name == "RunResumeStatus":
            run, history = self.runs.get(given["name"]), self.streams[given["name"], "wandb-history.jsonl"]
            bucket = run and {
                "id": run["name"],
                "name": run["name"],
                "config": run["config"],
                "tags": run.get("tags", []),
                "wandbConfig": json.dumps({"t": 1}),
                "summaryMetrics": json.dumps((history or [{}])[-1]),
                "historyTail": json.dumps([json.dumps(row) for row in history[-1:]]),
                "eventsTail": "[]",
                "historyLineCount": len(history),
                "eventsLineCount": 0,
                "logLineCount": 0,
            }
            return {"model": project | {"bucket": bucket}}
        if name == "UpsertSweep":
            if self.refuses_sweeps:
                raise PermissionError("sweeps are not enabled")
            self.sweeps += [given] * bool(given.get("config"))
            self.states += [given.get("state")] * bool(given.get("state"))
            return {"upsertSweep": {"sweep": {"name": "sweep1", "project": project}, "configValidationWarnings": []}}
        if name == "SweepWithRuns":
            sweep = {"id": "s", "name": "sweep1", "state": "RUNNING", "runs": {"edges": []}}
            return {"project": {"sweep": sweep | {"config": self.sweeps[-1]["config"]}}}
        if name == "CreateAgent":
            return {"createAgent": {"agent": {"id": "agent1"}}}
        if name == "Heartbeat":
            commands, self.commands = self.commands[:1], self.commands[1:]
            return {"agentHeartbeat": {"agent": {"id": "agent1"}, "commands": json.dumps(commands)}}
        if name == "CreateRunFiles":
            files = [{"name": file, "uploadUrl": f"{self.url}/files/{file}"} for file in given["files"]]
            return {"createRunFiles": {"runID": given["run"], "uploadHeaders": [], "files": files}}
        if name == "ArtifactType":
            return {"project": None}
        if name == "CreateArtifact":
            artifact = {"id": "a", "state": "PENDING", "artifactSequence": {"latestArtifact": None}}
            return {"createArtifact": {"artifact": artifact}}
        if name in ("CreateArtifactManifest", "UpdateArtifactManifest"):
            file = {"id": "f", "uploadUrl": f"{self.url}/manifest", "uploadHeaders": []}
            return {name[0].lower() + name[1:]: {"artifactManifest": {"id": "m", "file": file}}}
        if name == "CreateArtifactFiles":
            files = [
                {
                    "node": {
                        "uploadUrl": f"{self.url}/artifact/{file['name']}",
                        "uploadHeaders": [],
                        "artifact": {"id": "a"},
                    }
                }
                for file in given.get("artifactFiles") or given["input"]["artifactFiles"]
            ]
            return {"createArtifactFiles": {"files": {"edges": files}}}
        if name == "CommitArtifact":
            self.committed += 1
            return {"commitArtifact": {"artifact": {"id": "a", "digest": "d"}}}
        viewer = {"id": "u", "entity": "team", "username": "user", "flags": "{}", "teams": {"edges": []}}
        return (
            {"viewer": viewer, "serverInfo": {"features": [], "cliVersionInfo": {}}}
            if "Viewer" in name or "Server" in name or "Entity" in name
            else {}
        )
