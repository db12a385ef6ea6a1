"""`compartc explore`: a local page with sliders. Only `app`, `page`, `panel` and `chart` import Bokeh."""
