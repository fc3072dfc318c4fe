"""A stand-in for W&B's server, on loopback. It answers the real client's requests and keeps what they say."""

import gzip
import json
import re
import threading
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def log_message(self, *_):
        pass

    def answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = gzip.decompress(body) if self.headers.get("Content-Encoding") == "gzip" else body
        self.server.requests.append(self.path)
        reply = {}
        if self.path == "/graphql":
            asked = json.loads(body)
            name = re.search(r"(?:query|mutation)\s*(\w*)", asked["query"])[1]
            try:
                reply = {"data": self.server.graphql(name, asked.get("variables") or {})}
            except PermissionError as error:
                reply = {"errors": [{"message": str(error)}]}
        elif self.command == "PUT":
            self.server.uploads[self.path.rpartition("/")[2]] = body
        elif self.path.endswith("/file_stream"):
            for name, chunk in json.loads(body).get("files", {}).items():
                self.server.streams[self.path.split("/")[-2], name] += map(json.loads, chunk["content"])
        raw = b"" if self.command == "HEAD" else json.dumps(reply).encode()
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(raw)))
        self.end_headers()
        self.wfile.write(raw)

    do_GET = do_HEAD = do_POST = do_PUT = answer


class WandbServer(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests, self.uploads, self.streams = [], {}, defaultdict(list)
        self.runs, self.sweeps, self.states, self.commands = defaultdict(dict), [], [], []
        self.refuses_sweeps, self.committed = False, 0
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def config(self, run):
        return {key: item["value"] for key, item in json.loads(self.runs[run]["config"]).items()}

    def graphql(self, name, given):
        self.requests.append(name)
        project = {
            "id": "p",
            "name": given.get("projectName") or given.get("project"),
            "entity": {"id": "e", "name": "team"},
        }
        if name == "UpsertBucket":
            run = self.runs[given.get("name") or given["id"]]
            run.update({key: value for key, value in given.items() if value is not None})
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
