"""The main job: it joins the search, the workers and the trackers around a run folder."""
