"""The local page of `vaxjax explore`.

The page holds the state, and sends it whole with each question. `questions` checks it, `explorer` answers,
and `server` joins the two. The browser's half is in `page/`.
"""
