#[
#show figure: set block(breakable: true)
#set figure.caption(position: top)
#show figure.caption: set block(sticky: true)
#figure(
  kind: table,
  caption: "logs",
  {
    set text(size: 0.9em)
    table(
      columns: 3, align: (left, center, center),
      stroke: none, inset: (x: 0.6em, y: 0.35em),
      table.header(
      table.hline(stroke: 0.8pt),
      "", "(1)", "(2)",
      "", "0", "1",
      table.hline(stroke: 0.4pt),
      ),
      "Dependent variable", "log(trade)", "log(trade)",
      "Method", "OLS", "OLS",
      table.hline(stroke: 0.4pt),
      "log(distance)", "−1.107", "−0.890",
      "", "(0.088)", "(0.043)",
      "", "[−1.337, −0.944]", "[−0.963, −0.758]",
      table.hline(stroke: 0.4pt),
      "Fixed effects", "", "",
      "origin", "Yes", "Yes",
      "destination", "Yes", "Yes",
      table.hline(stroke: 0.4pt),
      "Observations", "28", "32",
      "Clusters: origin × destination", "20", "20",
      "R²", "0.909", "0.894",
      "Within R²", "0.732", "0.746",
      table.hline(stroke: 0.8pt),
    )
    block(width: 100%, above: 0.7em, align(left, text(size: 0.9em, "Standard errors in parentheses.")))
    block(width: 100%, above: 0.7em, align(left, text(size: 0.9em, "In brackets: 95% bootstrap percentile intervals.")))
    block(width: 100%, above: 0.7em, align(left, text(size: 0.9em, "Standard errors and intervals are from 40 Bayesian bootstrap replicates by origin^destination.")))
    block(width: 100%, above: 0.7em, align(left, text(size: 0.9em, "(1): A few clusters carry much of the information, which makes the usual errors too small. The jackknife band is about 101% wider for log(distance). Set errors = \"jackknife\" to use it.")))
    block(width: 100%, above: 0.7em, align(left, text(size: 0.9em, "(2): A few clusters carry much of the information, which makes the usual errors too small. The jackknife band is about 105% wider for log(distance). Set errors = \"jackknife\" to use it.")))
  },
)
]
