#[
#show figure: set block(breakable: true)
#set figure.caption(position: top)
#show figure.caption: set block(sticky: true)
#figure(
  kind: table,
  caption: "Estimates",
  {
    set text(size: 0.9em)
    table(
      columns: 2, align: (left, center),
      stroke: none, inset: (x: 0.6em, y: 0.35em),
      table.header(
      table.hline(stroke: 0.8pt),
      "", "gravity",
      table.hline(stroke: 0.4pt),
      ),
      "Dependent variable", "trade",
      "Method", "PPML",
      table.hline(stroke: 0.4pt),
      "agreement", "0.368***",
      "", "(0.026)",
      "log(1 + tariff)", "−5.630***",
      "", "(0.489)",
      table.hline(stroke: 0.4pt),
      "Fixed effects", "",
      "origin × year", "Yes",
      "destination × year", "Yes",
      "origin × destination", "Yes",
      table.hline(stroke: 0.4pt),
      "Observations", "75",
      "Clusters: origin × destination", "25",
      "Squared correlation", "1.000",
      table.hline(stroke: 0.8pt),
    )
    block(width: 100%, above: 0.7em, align(left, text(size: 0.9em, "Standard errors in parentheses.")))
    block(width: 100%, above: 0.7em, align(left, text(size: 0.9em, "Standard errors are clustered by origin^destination.")))
    block(width: 100%, above: 0.7em, align(left, text(size: 0.9em, "A few clusters carry much of the information, which makes the usual errors too small. The jackknife band is about 71% wider for agreement, 69% wider for log(1 + tariff). Set errors = \"jackknife\" to use it.")))
    block(width: 100%, above: 0.7em, align(left, text(size: 0.9em, "* p < 0.1, ** p < 0.05, *** p < 0.01.")))
  },
)
]
